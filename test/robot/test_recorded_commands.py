"""A differential drive gets the commands that it got from the last release."""

import pytest
from recorded_robots import cases, load, play

CASES = cases()


@pytest.mark.parametrize("name", CASES)
def test_a_run_has_the_released_commands(name):
    scenario, velocities, words = load(name)
    now, said = play(CASES[name], scenario, velocities)
    assert said == words
    assert now == pytest.approx(velocities, abs=1e-6)


def test_the_runs_hold_every_behaviour():
    said = {f"{status}: {reason}" for name in CASES for status, reason, _ in load(name)[2]}
    for words in (
        "reached",
        "detour: manoeuvring",
        "turning to the goal's heading",
        "turning to look ahead",
        "turning to watch the way",
        "trying another way",
        "giving way to someone",
        "blocked: no progress",
        "blocked: the returns leave no way",
        "blocked: at the goal, but with no room",
    ):
        assert any(words in sentence for sentence in said), words
