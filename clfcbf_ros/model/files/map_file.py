"""The files of Nav2's map server: a YAML description, and the image that it names."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model import checks
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.model.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, OccupancyMap, check_size

_REQUIRED = "image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh"
_MODES = "trinary", "scale", "raw"
_FLAGS = dict.fromkeys(("0", "false", "no", "off"), False) | dict.fromkeys(
    ("1", "true", "yes", "on"), True
)


def load_map(path: str | os.PathLike[str]) -> OccupancyMap:
    """Return the grid that the map server would publish for a YAML file, or raise ScenarioError."""
    file = Path(os.path.expanduser(path))
    with located(source=str(file)):
        try:
            keys = yaml_text.parse(file.read_text(encoding="utf-8"))
        except OSError as error:
            raise ScenarioError(f"cannot be read: {error.strerror}") from None
        except UnicodeError:
            keys = None
        if not isinstance(keys, dict):
            raise ScenarioError("is not a map's YAML file, which names the image")
        for key in _REQUIRED:
            if keys.get(key) in (None, ""):
                raise ScenarioError("is missing", key)
        mode = str(keys.get("mode", "trinary")).lower()
        if mode not in _MODES:
            raise ScenarioError(f"must be {' or '.join(_MODES)}, not {keys['mode']!r}", "mode")
        resolution = checks.bounded(keys["resolution"], "resolution", 0.0, checks.MAX_MAGNITUDE)
        shades, opaque = _read_image(file.parent / str(keys["image"]), resolution)
        cells = _occupancies(keys, mode)[shades]
        if mode != "raw":
            cells[~opaque] = UNKNOWN
        return OccupancyMap(cells[::-1], resolution, keys["origin"])


def _occupancies(keys: dict[str, Any], mode: str) -> NDArray[np.int8]:
    """Return the cell for each of the 256 shades, in single precision as the server has them."""
    shades = np.arange(256)
    if mode == "raw":
        return np.where(shades <= OCCUPIED, shades, UNKNOWN).astype(np.int8)
    free, occupied = (
        np.float32(checks.bounded(keys[key], key, 0.0, 1.0))
        for key in ("free_thresh", "occupied_thresh")
    )
    if free > occupied:
        raise ScenarioError(f"is over occupied_thresh, which is {occupied:g}", "free_thresh")
    negate = _FLAGS.get(str(keys["negate"]).lower())
    if negate is None:
        raise ScenarioError(f"must be 0, 1, false or true, not {keys['negate']!r}", "negate")
    light = shades.astype(np.float32) / np.float32(255)
    chance = light if negate else 1 - light
    between = np.full(256, float(UNKNOWN))
    if mode == "scale" and free < occupied:
        between = np.floor((chance - free) / (occupied - free) * OCCUPIED + 0.5)
    cells = np.select([chance <= free, chance >= occupied], [FREE, OCCUPIED], between)
    return cells.astype(np.int8)


def _read_image(file: Path, resolution: float) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Return each pixel's shade of grey, and whether it is opaque."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(file)
        with image:
            check_size(*image.size, resolution)
            if image.mode.startswith("I"):  # 16 bits, which Pillow would clip.
                shades = (np.asarray(image) // 257).astype(np.uint8)
                return shades, np.ones(shades.shape, bool)
            clear = "transparency" in image.info
            pixels = np.asarray((image.convert("RGBA") if clear else image).convert("LA"))
            return pixels[..., 0], pixels[..., 1] == 255
    except ScenarioError:
        raise
    except Image.DecompressionBombError:
        raise ScenarioError(f"has over {MAX_CELLS:,} cells, which is the limit") from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ScenarioError(f"cannot read {file}: {cause}", "image") from None
