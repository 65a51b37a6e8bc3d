"""Sonars and other Range sensors, beside a lidar that sees no glass."""

import math

import numpy as np
import pytest
import shapely
from robot_trials import DISC, ORIGIN, box, ring, robot_scenario

from clfcbf_ros import Navigator, StateError, dump_scenario, parse_scenario
from clfcbf_ros.simulation.robot_run import simulate_robot

LIDAR = {"type": "scan", "topic": "scan", "pose": [0, 0, 0]}
CONE = {"field_of_view": 0.5, "min_range": 0.1, "max_range": 4, "pose": ORIGIN}
ROOM = box(-1, -2, 5, 2)


def sonar(yaw=0.0, **keys):
    pose = [0.2 * math.cos(yaw), 0.2 * math.sin(yaw), yaw]
    return {"type": "range", "topic": f"sonar{round(100 * (yaw + 4))}", "pose": pose, **keys}


RING = [sonar(yaw) for yaw in (-1.0, -0.5, 0.0, 0.5, 1.0)]


def navigator_with(*sensors):
    return Navigator(robot_scenario({**DISC, "sensors": list(sensors)}))


def run(sensors, goal, **world):
    world = {"lidar": {"beams": 240, "noise": 0.005}, "sonar": {"noise": 0.005}, **world}
    scenario = robot_scenario({**DISC, "sensors": [LIDAR, *sensors]}, **world).with_goal(goal)
    return simulate_robot(parse_scenario(dump_scenario(scenario)))


@pytest.mark.parametrize("pane", [[[2, -2], [2, 0.6]], [[1.6, -1], [2.4, 0.7]]])
def test_sonars_lead_round_glass_that_the_lidar_drives_into(pane):
    hearing = run(RING, [4, 0], walls=[ROOM], glass=[pane])
    assert hearing.outcome == "reached"
    track = shapely.LineString(hearing.states[:, :2])
    assert track.distance(shapely.LineString(pane)) > DISC["radius"] + 0.025
    assert run([], [4, 0], walls=[ROOM], glass=[pane]).outcome == "collision"


def test_the_echoes_of_a_door_s_posts_do_not_close_it_but_a_glass_door_does():
    walls = [ROOM, [[2, -2], [2, 0.2]], [[2, 0.9], [2, 2]]]
    hearing, deaf = (run(sensors, [4, 0], walls=walls) for sensors in (RING, []))
    assert hearing.outcome == deaf.outcome == "reached"
    assert hearing.time < 1.3 * deaf.time
    shut = run(RING, [4, 0], walls=walls, glass=[[[2, 0.2], [2, 0.9]]])
    assert shut.outcome == "deadlock"
    assert shut.min_barrier > 0.025


def test_an_echo_is_an_arc_across_the_cone_until_one_comes_from_beyond():
    navigator = navigator_with(sonar(math.pi / 2))
    assert navigator.update_range(1.0, **{**CONE, "pose": (3, 0, math.pi / 2)})
    offsets = (navigator.returns @ [1, 1j] - 2.8) * -1
    assert np.abs(offsets) == pytest.approx(1)
    assert (np.angle(offsets).min(), np.angle(offsets).max()) == pytest.approx((-0.25, 0.25))
    assert np.diff(np.sort(np.angle(offsets))).max() <= 0.02
    navigator.update_range(math.inf, **{**CONE, "pose": (3, 0, math.pi / 2)})
    assert len(navigator.returns) > 20
    navigator.update_range(3.0, **{**CONE, "pose": (3, 0, math.pi / 2)})
    assert len(navigator.returns) == 0


@pytest.mark.parametrize(
    ("distance", "changes"), [(-math.inf, {}), (0.03, {}), (-math.inf, {"max_range": 0.1})]
)
def test_something_too_close_to_measure_lets_the_robot_only_back_away(distance, changes):
    def speed(wanted, distance):
        navigator = navigator_with(LIDAR, sonar())
        for _ in range(5):
            navigator.update_scan(**ring(np.full(360, 3.0)))
            assert navigator.update_range(distance, **{**CONE, **changes})
            command = navigator.filter_velocity(ORIGIN, wanted, 0)
        return command.v

    assert speed(0.2, distance) <= 0 < 0.1 < speed(0.2, math.inf)
    assert speed(-0.2, distance) < -0.1


@pytest.mark.parametrize(
    ("distance", "changes", "words"),
    [
        (math.nan, {}, "plant.sensors[sonar400].open_floor"),
        (0, {}, "the sensor has failed"),
        (1, {"field_of_view": 30}, "must be in radians"),
        (1, {"max_range": 0}, "limits 0.1 and 0 are invalid"),
    ],
)
def test_a_useless_reading_stops_the_robot_and_is_named(distance, changes, words):
    navigator = navigator_with(sonar())
    assert not navigator.update_range(distance, **{**CONE, **changes})
    command = navigator.filter_velocity(ORIGIN, 0.2, 0)
    assert (command.v, command.status) == (0, "no_scan")
    assert command.reason.startswith("sonar400: ")
    assert words in command.reason


def test_a_driver_may_write_zero_for_no_echo_but_not_a_word():
    navigator = navigator_with(sonar(open_floor=True))
    assert navigator.update_range(0, **CONE)
    assert navigator.filter_velocity(ORIGIN, 0.2, 0).v > 0
    with pytest.raises(StateError, match="must be numbers"):
        navigator.update_range("far", **CONE)
