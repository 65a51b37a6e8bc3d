"""The lockstep between a simulated plant and its controller, and the controller's side of it.

The plant names each period in the label of an array, and the controller answers under that name:

    step    "lockstep <name> <dt>" if the plant waits for the answer, else "state <name> <dt>"
    answer  "answer <name> <status>"

<name> is "<run>/<count>", or "<run>/last" from a plant that is about to exit. A plant that hears
no answer sends its step again, and gets the same answer again, so no loss changes a run.

For a state-space plant the two arrays are ``state`` and ``control`` themselves. A Twist has no
label, so a robot's travel beside its topics:

    lockstep/step    the stamp of this period's odometry and scans, and 1 if a goal is being sent
    lockstep/answer  v, omega and vy if it is not zero, as they are sent on ``cmd_vel``
"""

from __future__ import annotations

import re
from typing import NamedTuple

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from clfcbf_ros.model.checks import Array
from clfcbf_ros.nodes import topics

ROBOT_STEP, ROBOT_ANSWER = "lockstep/step", "lockstep/answer"

_STEP = re.compile(r"(lockstep|state) (\w+/\w+) (\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_ANSWER = re.compile(r"answer (\S+) (\S+)")


class Step(NamedTuple):
    """One period of a plant. That of a foreign plant has no name."""

    numbers: Array
    name: str = ""
    dt: float = 0.0
    waits: bool = False


def step_label(name: str, dt: float, waits: bool) -> str:
    """Return the label that `Answerer.hear` reads back."""
    return f"{'lockstep' if waits else 'state'} {name} {dt}"


def read_answer(message: Float64MultiArray) -> tuple[str, str]:
    """Return the name and the status of an answer; both are empty for any other array."""
    words = _ANSWER.fullmatch(topics.label(message))
    return (words[1], words[2]) if words else ("", "")


class Answerer:
    """Answers each step once, and repeats an answer that was lost.

    Attributes:
        heard: The latest step, if any.
        waiting: That step, until it is answered.
        answered: The name of the last step that was answered.
    """

    def __init__(self, node: Node, topic: str) -> None:
        self.output = topics.ArrayPublisher(node, topic)
        self.heard: Step | None = None
        self.waiting: Step | None = None
        self.answered = ""

    @property
    def in_lockstep(self) -> bool:
        """Whether the plant waits for each answer."""
        return self.heard is not None and self.heard.waits

    @property
    def begins_run(self) -> bool:
        """Whether no step of the latest one's run has been answered."""
        run = self.heard.name.partition("/")[0] if self.heard else ""
        return run != self.answered.partition("/")[0]

    def hear(self, message: Float64MultiArray) -> bool:
        """Take in a step. False if it has been answered before, and now again."""
        numbers, words = topics.numbers(message), _STEP.fullmatch(topics.label(message))
        step = self.heard = (
            Step(numbers, words[2], float(words[3]), words[1] == "lockstep")
            if words
            else Step(numbers)
        )
        if step.name and step.name == self.answered:
            self.output.publish(*self._answer)
            return False
        self.waiting = step
        return True

    def answer(self, step: Step, numbers: Array, status: str) -> None:
        """Publish the answer to `step`; with no label, if that is a foreign plant's."""
        self._answer = numbers, step.name and f"answer {step.name} {status}"
        self.output.publish(*self._answer)
        self.waiting, self.answered = None, step.name

    def leave(self) -> None:
        """Forget a plant that has gone."""
        self.heard = self.waiting = None
