"""sweep."""

from collections import Counter

import numpy as np
from PIL import Image


def starts_of(table):
    return np.array([[float(v) for k, v in row.items() if k.startswith("start_")] for row in table])


def test_with_no_flags_every_start_arrives_and_the_bar_stays_off_stdout(clfcbf_process):
    done = clfcbf_process("sweep example_1 --json")
    assert done.status == 0
    assert done.report["outcomes"]["reached"] == done.report["runs"] > 500
    assert done.report["min_barrier"] >= 0
    assert "100%" in done.stderr


def test_a_grid_covers_its_box_and_the_table_agrees_with_the_counts(clfcbf, rows):
    line = "sweep simulation_1 --grid 3 --box -9:9 -1:1 -j 1 --no-progress"
    done = clfcbf(f"{line} --fixed --json --csv starts.csv --plot basins.png")
    assert (done.status, done.stderr) == (1, "")
    table = rows("starts.csv")
    assert starts_of(table).tolist() == [[x, y] for x in (-9, 0, 9) for y in (-1, 0, 1)]
    counts = {outcome: count for outcome, count in done.report["outcomes"].items() if count}
    assert Counter(row["outcome"] for row in table) == counts == {"reached": 6, "deadlock": 3}
    assert Image.open("basins.png").format == "PNG"


def test_the_start_that_the_summary_names_fails_again(clfcbf):
    done = clfcbf("sweep simulation_1 --random 20 --compare -j 1")
    assert done.status == 0
    [start] = [word for word in done.stdout.split() if word.startswith("--start=")]
    assert clfcbf(f"simulate simulation_1 --fixed {start} --json").report["outcome"] == "deadlock"


def test_random_starts_follow_the_seed_and_one_range_serves_every_axis(clfcbf, rows):
    def starts(seed):
        clfcbf(f"sweep three_dimensions --random 5 --seed {seed} --box=-2:2 -j 1 --csv out.csv")
        return starts_of(rows("out.csv"))

    first = starts(7)
    assert first.shape == (5, 3)
    assert np.abs(first).max() <= 2
    assert np.array_equal(first, starts(7))
    assert not np.array_equal(first, starts(8))


def test_a_robot_starts_only_where_it_fits_in_its_world(clfcbf, world, rows):
    world(
        plant={"type": "differential_drive", "radius": 0.3, "max_speed": 1, "max_turn_rate": 2},
        goal=[0.5, 0.5],
        world={"walls": [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]},
        simulation={"dt": 0.05, "duration": 0.5},
    )
    for option, count in (("--grid 7", 9), ("--random 30", 30)):
        clfcbf(f"sweep world.yaml {option} -j 1 --csv out.csv")
        starts = starts_of(rows("out.csv"))
        assert len(starts) == count
        assert np.all((starts > 0.3) & (starts < 0.7))
