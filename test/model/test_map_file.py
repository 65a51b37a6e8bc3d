"""Maps are read as Nav2's map server reads them. The expected cells follow its map_io.cpp."""

import cmath

import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

from clfcbf_ros import OccupancyMap, ScenarioError
from clfcbf_ros.model.files.map_file import load_map

SHADES = np.array([[0, 50, 89, 90, 128], [191, 192, 205, 254, 255]], np.uint8)
KEYS = {"resolution": 0.1, "origin": [1, 2, 0], "negate": 0, "occupied_thresh": 0.65}


def written(folder, pixels=SHADES, name="floor.pgm", **changes):
    Image.fromarray(pixels).save(folder / name)
    keys = {"image": name, "free_thresh": 0.25, **KEYS, **changes}
    (folder / "floor.yaml").write_text(yaml.safe_dump(keys))
    return folder / "floor.yaml"


@pytest.mark.parametrize("name", ["floor.pgm", "floor.png"])
@pytest.mark.parametrize(
    ("changes", "top", "bottom"),
    [
        ({}, [100, 100, 100, -1, -1], [-1, 0, 0, 0, 0]),
        ({"free_thresh": 0.196}, [100, 100, 100, -1, -1], [-1, -1, -1, 0, 0]),
        ({"negate": 1}, [0, 0, -1, -1, -1], [100] * 5),
        ({"negate": True, "mode": "Scale"}, [0, 0, 25, 26, 63], [100] * 5),
        ({"mode": "scale"}, [100, 100, 100, 99, 62], [0, 0, 0, 0, 0]),
        ({"mode": "raw", "negate": 1}, [0, 50, 89, 90, -1], [-1] * 5),
    ],
)
def test_each_mode_gives_the_servers_cells(tmp_path, name, changes, top, bottom):
    assert load_map(written(tmp_path, name=name, **changes)).cells.tolist() == [bottom, top]


def test_colour_transparency_and_sixteen_bits(tmp_path):
    colours = np.array([[[0, 0, 255, 255], [255, 255, 0, 255], [0, 0, 0, 254]]], np.uint8)
    assert load_map(written(tmp_path, colours, "floor.png")).cells.tolist() == [[100, 0, -1]]
    deep = np.array([[300, 32_000, 65_000]], np.uint16)
    assert load_map(written(tmp_path, deep, "floor.png")).cells.tolist() == [[100, -1, 0]]


def test_the_outline_of_a_turned_grid_is_the_boundary_of_its_cells():
    rng = np.random.default_rng(0)
    grid = OccupancyMap(rng.choice([-1, 0, 99, 100, 100], (6, 9)), 0.13, (3, -1, 0.7))
    squares = [shapely.box(j, i, j + 1, i + 1) for i, j in np.argwhere(grid.cells == 100)]
    cell = cmath.rect(0.13, 0.7)
    matrix = [cell.real, -cell.imag, cell.imag, cell.real, 3, -1]
    shape = shapely.affinity.affine_transform(shapely.union_all(squares), matrix)
    points = shapely.multipoints(grid.outline(0.02).view(float).reshape(-1, 2))
    assert shape.boundary.buffer(1e-9).contains(points)
    assert points.buffer(0.0101).contains(shape.boundary)
    for x, y in rng.uniform([2.3, -1.2], [4.1, 0.5], (200, 2)):
        assert grid.is_occupied(complex(x, y)) == shape.contains(shapely.Point(x, y))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"resolution": None}, "resolution: is missing"),
        ({"resolution": 0}, "resolution: must be positive"),
        ({"resolution": 100}, "500 m across, but the limit is 300 m"),
        ({"origin": [1, 2]}, r"origin: must be \[x, y, yaw\]"),
        ({"mode": "binary"}, "mode: must be trinary or scale or raw"),
        ({"negate": "maybe"}, "negate: must be 0, 1"),
        ({"free_thresh": 0.9}, "free_thresh: is over occupied_thresh"),
        ({"image": "gone.pgm"}, "image: cannot read .*gone.pgm: No such file"),
        ({"image": "floor.yaml"}, "image: cannot read"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, words):
    with pytest.raises(ScenarioError, match=f"floor.yaml: .*{words}"):
        load_map(written(tmp_path, **changes))


@pytest.mark.parametrize(
    ("header", "words"),
    [(b"6000 5000", "25,000,000"), (b"60000 50000", "25,000,000"), (b"50 50", "cannot read")],
)
def test_an_image_that_is_too_large_or_cut_short_is_refused(tmp_path, header, words):
    file = written(tmp_path, resolution=0.001)
    (tmp_path / "floor.pgm").write_bytes(b"P5 " + header + b" 255\n\0\0")
    with pytest.raises(ScenarioError, match=words):
        load_map(file)
    with pytest.raises(ScenarioError, match="not a map's YAML file"):
        load_map(written(tmp_path).with_suffix(".pgm"))
