"""A ROS 1 or ROS 2 recording as a stream of messages, whole or cut short."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.replay import salvage
from clfcbf_ros.replay.salvage import Entry

_TF = "tf2_msgs/msg/TFMessage"
# The messages that rosbags may not know.
_DEFINITIONS = {
    _TF: "geometry_msgs/TransformStamped[] transforms",
    "ackermann_msgs/msg/AckermannDrive": "\n".join(
        f"float32 {name}"
        for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}
# The first bytes of each kind of file, and what reads one that has lost its index.
_FORMATS = {
    salvage.ROS1_MAGIC: salvage.ros1_entries,
    salvage.MCAP_MAGIC: salvage.mcap_entries,
    salvage.SQLITE_MAGIC: salvage.sqlite_entries,
}


class Topic(NamedTuple):
    """`type` is written as in sensor_msgs/LaserScan."""

    name: str
    type: str
    messages: int


class Bag:
    """Reads a ``.bag`` file, a ROS 2 bag's folder, or one ``.db3`` or ``.mcap`` file of it.

    Attributes:
        topics: Those that have messages, by name.
        damaged: Whether part of the recording is lost. It can turn true during `messages`.
        unreadable: How many messages of each topic could not be decoded.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).expanduser()
        self.damaged = False
        self.unreadable: Counter[str] = Counter()
        self._counts: Counter[tuple[str, str]] = Counter()
        self._parts: list[Callable[[Collection[str]], Iterator[Entry]]] = []
        try:
            is_ros1 = self._open()
        except OSError as error:
            raise ClfCbfError(f"{path}: cannot read: {error.strerror or error}") from None
        if not self._counts:
            cause = "it is damaged before its first message" if self.damaged else "it is empty"
            raise ClfCbfError(f"{path}: no message can be read: {cause}")
        # Only standard messages are decoded, so the definitions in the bag are never needed.
        store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_JAZZY)
        for name, definition in _DEFINITIONS.items():
            if name not in store.types:
                store.register(get_types_from_msg(definition, name))
        self._decode = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
        self.topics = {
            name: Topic(name, _standard(kind).replace("/msg/", "/"), count)
            for (name, kind), count in sorted(self._counts.items())
        }

    def messages(self, topics: Collection[str]) -> Iterator[tuple[int, str, Any]]:
        """Yield when each message of these topics was recorded (ns), its topic, and the message."""
        # Storage formats order messages of one instant differently.
        for _, together in groupby(self._entries(topics), lambda entry: entry.time):
            for entry in sorted(together, key=lambda entry: entry.topic):
                try:
                    yield entry.time, entry.topic, self._decode(entry.data, _standard(entry.type))
                except (SerdeError, AssertionError, ValueError, LookupError):
                    self.unreadable[entry.topic] += 1
                    self.damaged = True

    def _entries(self, topics: Collection[str]) -> Iterator[Entry]:
        missing = Counter({key: count for key, count in self._counts.items() if key[0] in topics})
        for part in self._parts:
            try:
                for entry in part(topics):
                    if entry.topic in topics:
                        missing[entry.topic, entry.type] -= 1
                        yield entry
            except Exception:  # Each storage and each decompressor has errors of its own.
                self.damaged = True
        self.damaged |= any(count > 0 for count in missing.values())  # A hole can pass unnoticed.

    def _open(self) -> bool:
        """Find the files and count their messages. True for ROS 1."""
        path = self._path.parent if self._path.name == "metadata.yaml" else self._path
        if not path.is_dir():
            return self._add_file(path) == salvage.ROS1_MAGIC
        files = sorted((f for f in path.iterdir() if f.suffix in (".db3", ".mcap")), key=_number)
        is_closed = not any(salvage.is_cut_database(f) or salvage.has_log(f) for f in files)
        if not is_closed or not self._add_indexed(rosbag2.Reader, path):
            if not files:
                raise ClfCbfError(f"{path}: is no bag: the folder has no .db3 or .mcap file")
            # A recorder that was killed leaves no metadata.yaml, and may have lost nothing else.
            self.damaged = (path / "metadata.yaml").exists()
            for file in files:
                self._add_file(file)
        return False

    def _add_file(self, path: Path) -> bytes:
        if path.exists() and not path.is_file():
            raise ClfCbfError(f"{path}: is no bag: not a regular file")
        with path.open("rb") as file:
            start = file.read(16)
        magic = next((magic for magic in _FORMATS if start.startswith(magic)), None)
        if magic is None:
            if version := re.match(rb"#ROS(?:RECORD|LOG) V(1\.\d)", start):
                raise ClfCbfError(
                    f"{path}: is a ROS 1 bag of format {version[1].decode()}: only 2.0 can be read"
                )
            if self._counts:  # The last file of several, of which nothing reached the disk.
                self.damaged = True
                return b""
            raise ClfCbfError(f"{path}: is no bag: neither ROS 1's format, nor SQLite, nor MCAP")
        reader = rosbag1.Reader if magic == salvage.ROS1_MAGIC else rosbag2.Reader
        if magic != salvage.ROS1_MAGIC and path.suffix not in (".db3", ".mcap"):
            raise ClfCbfError(f"{path}: a ROS 2 bag's file has to end in .db3 or .mcap")
        if salvage.has_log(path):  # Its recorder never closed it.
            self.damaged, path = True, salvage.with_log(path, self._scratch())
        if salvage.is_cut_database(path) or not self._add_indexed(reader, path):
            self.damaged = True
            self._parts.append(lambda _: _FORMATS[magic](path))
            with suppress(Exception):  # At the damage.
                for entry in _FORMATS[magic](path):
                    self._counts[entry.topic, entry.type] += 1
        return magic

    def _scratch(self) -> Path:
        """Return a new folder, which is removed with this object."""
        folder = tempfile.mkdtemp(prefix="clfcbf_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _add_indexed(self, reader: Any, path: Path) -> bool:
        try:
            with reader(path) as bag:
                listed, counts = _counted(bag.connections), _counted(_connections(bag))
        except PermissionError:
            raise
        except Exception:
            return False
        self._counts += counts
        self.damaged |= bool(listed - counts)
        self._parts.append(partial(_indexed_entries, reader, path))
        return True


def _connections(bag: Any) -> list[Any]:
    """Return those of the files themselves.

    rosbags skips one whose QoS differs in metadata.yaml, and it often does.
    """
    files = getattr(getattr(bag, "storage", None), "storages", [bag])
    return [connection for file in files for connection in file.connections]


def _counted(connections: Iterable[Any]) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for connection in connections:
        counts[connection.topic, connection.msgtype] += connection.msgcount
    return +counts


def _indexed_entries(reader: Any, path: Path, topics: Collection[str]) -> Iterator[Entry]:
    with reader(path) as bag:
        if wanted := [connection for connection in _connections(bag) if connection.topic in topics]:
            for connection, time, data in bag.messages(wanted):
                yield Entry(time, connection.topic, connection.msgtype, data)


def _standard(kind: str) -> str:
    """ROS 1's first tf had the same message under another name."""
    return _TF if kind == "tf/msg/tfMessage" else kind


def _number(file: Path) -> tuple[int, str]:
    """A recorder numbers its files _0, _1, ..., _10."""
    digits = re.search(r"\d+$", file.stem)
    return int(digits[0]) if digits else 0, file.name
