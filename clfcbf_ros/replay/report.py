"""Replay a recording from its first message to its last, and report on it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from tqdm import tqdm

from clfcbf_ros.errors import ClfCbfError, StateError
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.replay.bag import Bag
from clfcbf_ros.replay.journal import Journal
from clfcbf_ros.replay.player import Player
from clfcbf_ros.replay.topics import choose
from clfcbf_ros.replay.transforms import Transforms
from clfcbf_ros.robot.io.inspection.inspection import Inspection
from clfcbf_ros.robot.io.inspection.problem import Problem

VERSION = 1
_BASE_FRAMES = ("base_link", "base_footprint")


class Replay:
    """Plays a whole recording when it is made. Times count from the first message that is read.

    Args:
        given: The topics that the user has chosen, by their flags.
        for_picture: Have the journal keep what a picture needs.
    """

    def __init__(
        self,
        scenario: Scenario,
        path: str | os.PathLike[str],
        given: Mapping[str, Sequence[str]] | None = None,
        *,
        for_picture: bool = False,
        progress: bool = False,
    ) -> None:
        self.scenario, self.robot = scenario, required_robot(scenario.robot)
        bag = self._bag = Bag(path)
        types = {name: topic.type for name, topic in bag.topics.items()}
        try:
            choice = self._choice = choose(types, self.robot.sources, given or {})
        except ClfCbfError as error:
            cut = " (it is cut short or damaged)" if bag.damaged else ""
            raise ClfCbfError(f"{path}{cut}: {error}") from None
        self.journal = Journal(self.robot, for_picture)
        self._player = Player(scenario, choice, self.journal)
        self._inspection = Inspection(self.robot, choice.sensors, choice.odometry)
        self._counts: Counter[str] = Counter()
        self._placed: set[str] = set()
        self.duration = self._end = 0.0
        self._play(progress)

    def to_dict(self) -> dict[str, Any]:
        """Return the report. It is the same whichever format the recording is stored in."""
        choice, journal = self._choice, self.journal
        readings, (gap, time, pose) = Counter[str](), journal.nearest
        for topic, sensor in choice.sensors.items():
            readings[sensor.TYPE] += self._counts[topic]
        topics = self._inspection.streams()
        for kind, names in ("command", [choice.command]), ("tf", choice.tf):
            topics.update({n: {"kind": kind, "messages": self._counts[n]} for n in names if n})
        report = {
            "version": VERSION,
            "scenario": self.scenario.name,
            "duration": self.duration,
            "complete": not self._bag.damaged,
            "topics": topics,
            "unused_topics": choice.unused,
            "scans": readings["scan"],
            "clouds": readings["cloud"],
            "ranges": readings["range"],
            "most_returns": journal.most_returns,
            "least_clearance": None
            if pose is None
            else {"distance": gap, "time": time, "pose": pose},
            "moving_tracks": len(journal.passages),
            "tracks": [asdict(passage) for passage in journal.passages.values()],
            "commands": self._counts[choice.command or ""],
            "interventions": [asdict(intervention) for intervention in journal.interventions],
            "problems": [asdict(p) for p in (*self._own_problems(), *self._inspection.problems())],
            "notes": list(self._notes()),
        }
        return {key: _rounded(value) for key, value in report.items()}

    def _play(self, progress: bool) -> None:
        choice, transforms, start = self._choice, Transforms(), None
        total = sum(self._bag.topics[topic].messages for topic in choice.topics)
        stream = self._bag.messages(choice.topics)
        for recorded, topic, message in tqdm(
            stream, total=total, unit=" messages", disable=not progress
        ):
            self._counts[topic] += 1
            if topic in choice.tf:
                transforms.add(message)
                continue
            start = recorded if start is None else start
            self.duration, self._end = max(self.duration, (recorded - start) / 1e9), recorded / 1e9
            if topic != choice.command:
                self._inspection.add_message(topic, message, self._end)
            self._player.take((recorded - start) / 1e9, self._end, topic, message)
        self._player.run_period()
        for topic, frame in self._inspection.frames().items():
            for base in (self._player.loop.odometry.base_frame, *_BASE_FRAMES):
                with suppress(StateError):
                    if frame != base:  # A driver that names the base's frame says nothing by it.
                        self._inspection.set_mount(topic, *transforms.latest(base, frame))
                        self._placed.add(topic)
                    break

    def _own_problems(self) -> Iterator[Problem]:
        if self._bag.damaged:
            words = (
                f"it is cut short or damaged: what can be read ends after {self.duration:.2f} s, "
                f"at the time {self._end:.3f}"
            )
            yield Problem("cut_short", "the recording", words, serious=False)
        for topic, count in self._bag.unreadable.items():
            yield Problem("invalid", topic, f"{count:,} messages cannot be decoded")
        refusals = {topic: sensor.refusals for topic, sensor in self._player.sensors.items()}
        for topic, refused in {
            **refusals,
            self._choice.command or "": self._player.refused,
        }.items():
            for cause, count in refused.items():
                yield Problem("invalid", topic, f"{count:,} messages are refused: {cause}")
        if jumps := self._player.jumps:
            more = f", and {len(jumps) - 1:,} more times" if len(jumps) > 1 else ""
            words = f"at {jumps[0][0]:.1f} s {jumps[0][1]}{more}, which would drop the goal"
            yield Problem("jump", self._choice.odometry or "", words)

    def _notes(self) -> Iterator[str]:
        choice = self._choice
        if choice.odometry is None:
            yield "there is no odometry, so the robot is taken to stand still"
        if choice.command is None:
            yield "there are no velocity commands, so the filter had nothing to judge"
        for sensor in self.robot.sources:
            if all(sensor.name != other.name for other in choice.sensors.values()):
                yield f"the sensor {sensor.name} has no topic here, and is left out"
        for topic in choice.sensors:
            if topic not in self._placed:
                yield f"tf does not place {topic} on the robot, so its pose is unchecked"


def _rounded(value: Any) -> Any:
    """Round every number to a tenth of a millimetre, or of a millisecond."""
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(entry) for entry in value]
    return round(value, 4) + 0.0 if isinstance(value, float) else value
