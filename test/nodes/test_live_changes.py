"""A change on running nodes keeps the clock, and the moving obstacles where they have got to."""

import json
import time

import numpy as np
import pytest
from ros_harness import LATCHED, ForeignPlant
from std_msgs.msg import String

from clfcbf_ros import Controller, parse_scenario

CART = """
plant: {type: driftless, g: [[1, 0], [0, 1]]}
goal: [0, 0]
start: [4, 0]
obstacles: [{center: [0, -9], radius: 1, velocity: [0, 0]}]
"""
CROSSING = """
plant: {type: driftless, g: [[1, 0], [0, 1]], input_limits: {lower: [-1, -1], upper: [1, 1]}}
goal: [3, 0]
start: [0, 0]
obstacles: [{center: [6, 0], radius: 1, velocity: [0, 0.2]}]
simulation: {dt: 0.05}
"""
MODEL = """
from clfcbf_ros import LinearPlant, SafetyFilter
barriers = [lambda x, walls: walls - x, lambda x, floor: x[0] - floor]
plant = LinearPlant([[0, 0], [0, 0]], [[1, 0], [0, 1]])
safety = SafetyFilter(plant, barriers, parameters={"walls": [4, 6], "floor": -1})
"""


def start_with_cart(ros, mode, **options):
    (ros.folder / "cart.yaml").write_text(CART)
    ros.ready(ros.start("controller", scenario="cart.yaml", mode=mode, adaptive=False, **options))
    free = Controller(parse_scenario(CART), adaptive=False).step([4, 0]).u
    nominal, send = ros.sender("control_in"), ros.sender("moving_obstacles")
    return ForeignPlant(ros), lambda: nominal(free), send


@pytest.mark.parametrize("mode", ["navigate", "filter"])
def test_a_change_keeps_the_latest_positions(ros, mode):
    plant, wish, send = start_with_cart(ros, mode, obstacle_timeout=1000)
    # 2 m away: 2u ≥ −1.5α.
    plant.expect([4, 0], [-0.75, 0], lambda: (wish(), send([2, 0, 0, 0])))
    time.sleep(0.2)  # For the last of those messages.
    assert ros.set("controller", {"gains.alpha": 0.5}).successful
    plant.expect([4, 0], [-0.375, 0], wish)
    (ros.folder / "other.yaml").write_text(CART + "clf: {hessian: [[2, 0], [0, 1]]}")
    assert ros.set("controller", {"scenario": "other.yaml", "gains.alpha": 0.25}).successful
    plant.expect([4, 0], [-0.1875, 0], wish)


def test_after_a_new_goal_the_plant_has_the_obstacles_where_the_controller_has_them(ros):
    """The disc has long left the second goal's way. Sent back to its start, it would be hit."""
    (ros.folder / "crossing.yaml").write_text(CROSSING)
    options = {"scenario": "crossing.yaml", "use_sim_time": True}
    outcomes = ros.listen("outcome", String, LATCHED)
    plant = ros.start("plant", real_time_factor=10, **options)
    ros.ready(plant, ros.start("controller", adaptive=False, **options))
    ros.until(lambda: outcomes)
    assert ros.set("controller", {"goal": [9.0, 0.0]}).successful
    ros.until(lambda: len(outcomes) > 1)
    first, second = (json.loads(message.data) for message in outcomes[:2])
    assert (first["outcome"], second["outcome"]) == ("reached", "reached")
    assert second["min_barrier"] > 0


@pytest.mark.parametrize("mode", ["navigate", "filter"])
def test_stamped_obstacles_are_moved_on_by_their_age(ros, mode):
    plant, wish, send = start_with_cart(ros, mode, obstacle_timeout=30)

    def tell(age):  # It closes at 0.1 m/s, and is 2 m away by now: 2(u − 0.1) ≥ −1.5.
        return lambda: (wish(), send([2 - 0.1 * age, 0, 0.1, 0, time.time() - age]))

    def near(u):
        return plant.latest is not None and np.allclose(plant.latest, u, atol=0.01)

    ros.until(lambda: near([-0.65, 0]), lambda: (tell(10)(), plant.send([4, 0])), timeout=30)
    ros.diagnosed("controller", "Is the tracker on this node's clock?", tell(100))


def test_a_filters_parameters_are_the_nodes(ros):
    (ros.folder / "walls.py").write_text(MODEL)
    ros.ready(ros.start("controller", model="walls.py:safety", **{"parameters.floor": -2}))
    plant, send = ForeignPlant(ros), ros.sender("control_in")
    assert ros.get("controller", "parameters.walls") == [4, 6]
    plant.expect([0, 0], [-2, 6], lambda: send([-9, 9]))
    assert ros.set("controller", {"parameters.walls": [1, 2], "parameters.floor": -3}).successful
    plant.expect([0, 0], [-3, 2], lambda: send([-9, 9]))
    for bad, cause in [([1.0], "must have 2 numbers"), ([1.0, np.nan], "must be finite")]:
        answer = ros.set("controller", {"parameters.floor": -7, "parameters.walls": bad})
        assert cause in answer.reason
    assert ros.get("controller", "parameters.floor") == -3
    plant.expect([0, 0], [-3, 2], lambda: send([-9, 9]))
