"""The messages of a bag that has lost its end, and with it the index that rosbags needs.

Each reader goes through its file from the front, and stops or raises at the damage. The layouts
are those of the specifications of ROS 1's bag format 2.0, of MCAP, and of SQLite's file format.
"""

from __future__ import annotations

import bz2
import io
import mmap
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame
from rosbags.rosbag1.reader import Header, RecordType

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"

# These give what they can of an unfinished stream.
_DECOMPRESSORS: dict[str, Any] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
# A longer record (bytes) is taken for damage.
_LONGEST = 2**30
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_SQLITE_TABLE_LEAF, _LOG_HEADER = 13, 32


class Entry(NamedTuple):
    """A message that has not been decoded. `time` is when it was recorded (ns)."""

    time: int
    topic: str
    type: str
    data: bytes


def ros1_entries(path: Path) -> Iterator[Entry]:
    """Yield the messages of a ROS 1 bag."""
    topics: dict[int, tuple[str, str]] = {}

    def records(stream: BinaryIO) -> Iterator[Entry]:
        while _has_more(stream):
            header = Header.read(stream)
            kind = header.get_uint8("op")
            if kind == RecordType.CONNECTION:
                name = Header.read(stream).get_string("type").replace("/", "/msg/")
                topics[header.get_uint32("conn")] = header.get_string("topic"), name
            elif kind == RecordType.CHUNK:
                (size,) = _unpack(stream, "<I")  # Zero in a chunk that was never closed.
                yield from records(_inflated(stream, header.get_string("compression"), size))
            else:
                data = _sized(stream, "<I")
                if kind == RecordType.MSGDATA:
                    yield Entry(header.get_time("time"), *topics[header.get_uint32("conn")], data)

    with path.open("rb") as file:
        file.seek(len(ROS1_MAGIC))
        yield from records(file)


def mcap_entries(path: Path) -> Iterator[Entry]:
    """Yield the messages of an MCAP file."""
    schemas: dict[int, str] = {}
    topics: dict[int, tuple[str, str]] = {}

    def records(stream: BinaryIO) -> Iterator[Entry]:
        while _has_more(stream):
            kind, size = _unpack(stream, "<BQ")
            if kind == _MCAP_CHUNK:
                _take(stream, 28)  # Its times, its size and its checksum.
                compression = _sized(stream, "<I").decode()
                yield from records(_inflated(stream, compression, *_unpack(stream, "<Q")))
                continue
            record = io.BytesIO(_take(stream, size))
            if kind == _MCAP_SCHEMA:
                (key,) = _unpack(record, "<H")
                schemas[key] = _sized(record, "<I").decode()
            elif kind == _MCAP_CHANNEL:
                key, schema = _unpack(record, "<HH")
                topics[key] = _sized(record, "<I").decode(), schemas.get(schema, "")
            elif kind == _MCAP_MESSAGE:
                key, _, time, _ = _unpack(record, "<HIQQ")
                yield Entry(time, *topics[key], record.read())

    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        yield from records(file)


def sqlite_entries(path: Path) -> Iterator[Entry]:
    """Yield the messages of a ROS 2 bag's database.

    SQLite itself may find none, since the pages that lead to the first rows are written late.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        topics = {key: (row[1], row[2]) for key, row in _rows(data) if row[3:4] == ["cdr"]}
        for _, row in _rows(data):
            if len(row) == 4 and isinstance(row[3], bytes) and row[1] in topics:
                yield Entry(row[2], *topics[row[1]], row[3])


def is_cut_database(path: Path) -> bool:
    """Tell whether a database ends inside a page, whose rest SQLite would read as zeros."""
    with path.open("rb") as file:
        header = file.read(18)
    return header[:16] == SQLITE_MAGIC and path.stat().st_size % _page_size(header) != 0


def has_log(path: Path) -> bool:
    """Tell whether a database has a write-ahead log, whose messages it does not hold itself."""
    log = Path(f"{path}-wal")
    return path.suffix == ".db3" and log.is_file() and log.stat().st_size > _LOG_HEADER


def with_log(path: Path, folder: Path) -> Path:
    """Return a copy of a database, in `folder`, that has taken in its write-ahead log."""
    for suffix in ("", "-wal"):
        shutil.copyfile(f"{path}{suffix}", folder / f"{path.name}{suffix}")
    with suppress(sqlite3.Error), closing(sqlite3.connect(folder / path.name)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return folder / path.name


def _page_size(header: bytes | mmap.mmap) -> int:
    size = int.from_bytes(header[16:18], "big")
    return size if size > 1 else 65536


def _rows(data: mmap.mmap) -> Iterator[tuple[int, list[Any]]]:
    """Yield the key and the columns of every whole row of every table, in the order of the file."""
    page = _page_size(data)
    for start in range(page, len(data) - page + 1, page):
        if data[start] == _SQLITE_TABLE_LEAF:
            with suppress(IndexError, struct.error):  # A hole spoils this page, and not the next.
                yield from _leaf_rows(data, start, page)


def _leaf_rows(data: mmap.mmap, start: int, page: int) -> Iterator[tuple[int, list[Any]]]:
    (cells,) = struct.unpack_from(">H", data, start + 3)
    for offset in struct.unpack_from(f">{cells}H", data, start + 8):
        size, at = _varint(data, start + offset)
        key, at = _varint(data, at)
        # A long row keeps this much in its cell, and the rest in a chain of pages.
        least = (page - 12) * 32 // 255 - 23
        local = size if size <= page - 35 else least + (size - least) % (page - 4)
        local = local if local <= page - 35 else least
        row, link = bytearray(data[at : at + local]), at + local
        while len(row) < min(size, len(data)):
            link = (int.from_bytes(data[link : link + 4], "big") - 1) * page
            if not 0 < link <= len(data) - page:
                break
            row += data[link + 4 : link + page]
        if len(row) >= size:
            yield key, _columns(bytes(row))


def _columns(row: bytes) -> list[Any]:
    """Return a row's integers, texts and blobs. The other types stay unread."""
    body, at = _varint(row, 0)
    header_end, columns = body, list[Any]()
    while at < header_end:
        code, at = _varint(row, at)
        size = (code - 12) // 2 if code >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)[code]
        value, body = row[body : body + size], body + size
        if code >= 12:
            columns.append(value.decode(errors="replace") if code % 2 else value)
        else:
            columns.append(code - 8 if code in (8, 9) else int.from_bytes(value, "big"))
    return columns


def _varint(data: bytes | mmap.mmap, at: int) -> tuple[int, int]:
    """Return SQLite's integer of variable length at `at`, and where it ends."""
    value = 0
    while data[at] & 0x80:
        value, at = value << 7 | data[at] & 0x7F, at + 1
    return value << 7 | data[at], at + 1


def _inflated(stream: BinaryIO, compression: str, size: int) -> BinaryIO:
    """Return as much of a chunk as there is."""
    data = stream.read(min(size or _LONGEST, _LONGEST))
    if compression not in ("", "none"):
        data = _DECOMPRESSORS[compression]().decompress(data, _LONGEST)
    return io.BytesIO(data)


def _has_more(stream: BinaryIO) -> bool:
    return bool(stream.read(1)) and stream.seek(-1, io.SEEK_CUR) >= 0


def _take(stream: BinaryIO, size: int) -> bytes:
    data = stream.read(size) if size <= _LONGEST else b""
    if len(data) < size:
        raise EOFError
    return data


def _unpack(stream: BinaryIO, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, _take(stream, struct.calcsize(layout)))


def _sized(stream: BinaryIO, layout: str) -> bytes:
    return _take(stream, *_unpack(stream, layout))
