"""A program written against a release keeps working. The nodes' half is in test/nodes."""

import interface
import pytest

each_release = pytest.mark.parametrize("release", interface.RELEASES)


def test_both_releases_are_recorded():
    assert {"520ac7a", "bdd6f91"} <= set(interface.RELEASES)


@each_release
def test_every_released_name_takes_its_released_calls(release):
    assert interface.broken_calls(interface.released(release, "library"), interface.library()) == {}


@each_release
def test_every_released_command_keeps_its_flags(release):
    assert interface.missing(interface.released(release, "commands"), interface.commands()) == {}


@each_release
def test_every_released_scenario_is_still_shipped(release):
    assert interface.missing(interface.released(release, "scenarios"), interface.scenarios()) == {}


@pytest.mark.parametrize(
    ("now", "compatible"),
    [
        ("a b=1 *c=2", True),
        ("a=0 b=1 d=3 c=2 *e=4", True),
        ("b=1 a=0 *c=2", False),
        ("a *b=1 *c=2", False),
        ("a b *c=2", False),
        ("a b=5 *c=2", False),
        ("a b=1", False),
        ("a b=1 *c=2 *d", False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(now, compatible):
    assert interface.accepts(now.split(), ["a", "b=1", "*c=2"]) is compatible
