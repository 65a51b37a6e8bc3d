"""The values that options take: points, boxes and output files."""

from __future__ import annotations

import math
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from clfcbf_ros.errors import ClfCbfError

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")

_BRACKETS = "[]()"
_PART_OF_NUMBERS = re.compile(r"[\[(]?([-+−]?\.?\d[-+−\d.eE,;:]*|,)?[\])]?")


class Numbers(click.ParamType):
    """Numbers, separated by commas or spaces, with or without brackets around them."""

    name = "x,y,..."
    example = "9,-1"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        words = re.split(r"\s*[,;]\s*|\s+", value.strip().strip(_BRACKETS).strip())
        try:
            return self.read([word.replace("\N{MINUS SIGN}", "-") for word in words])
        except ValueError:
            self.fail(f"{value!r} is not like {self.example}", param, ctx)

    def read(self, words: list[str]) -> Any:
        """Return the value that the words stand for, or raise ValueError."""
        numbers = [float(word) for word in words]
        if not all(map(math.isfinite, numbers)):
            raise ValueError
        return numbers


class Box(Numbers):
    """A range for each axis, as a lower and an upper corner."""

    name = "lo:hi,..."
    example = "-10:10,-5:5"

    def read(self, words: list[str]) -> Any:
        lower, upper = zip(*(Numbers().read(word.split(":")) for word in words), strict=True)
        return lower, upper


class Coordinates(Numbers):
    """Two entries of the state, counted from one as on a picture's axes, and returned from zero."""

    name = "i,j"
    example = "1,3"

    def read(self, words: list[str]) -> Any:
        first, second = (int(word) - 1 for word in words)
        return first, second


def join_numbers(arguments: Sequence[str], options: Sequence[str]) -> list[str]:
    """Make one value of the words that the shell split, as in ``--start 9 -1``."""
    joined: list[str] = []
    collecting = False
    for word in arguments:
        if collecting and word and _PART_OF_NUMBERS.fullmatch(word):
            joined[-1] += f" {word}" if "=" in joined[-1] else f"={word}"
        else:
            joined.append(word)
            collecting = word.partition("=")[0] in options
    return joined


def _is_own_output(path: Path) -> bool:
    """Replacing the file that the shell sends stdout or stderr to would lose what it holds."""
    return path.exists() and any(os.path.samestat(path.stat(), os.fstat(fd)) for fd in (1, 2))


class OutputFile(click.ParamType):
    """A path that can be written. It is tried at once, so that no work is lost to a typing slip."""

    name = "file"

    def __init__(self, suffixes: Sequence[str] = (), make_folder: bool = False) -> None:
        self._suffixes = suffixes
        self._make_folder = make_folder

    def convert(self, value: Any, param: Any, ctx: Any) -> Path:
        text = os.path.expanduser(value)
        path = Path(text)
        if text in ("", "-") or text.startswith("--"):
            self.fail("needs the name of a file", param, ctx)
        if self._suffixes and path.suffix.lower() not in self._suffixes:
            self.fail(f"{text!r} must end in one of {', '.join(self._suffixes)}", param, ctx)
        try:
            target = Path(os.path.realpath(path))
            if _is_own_output(path):
                raise ClfCbfError(f"{text}: cannot write: this command prints there")
            if text.endswith(os.sep) or (target.exists() and not target.is_file()):
                raise ClfCbfError(f"{text}: cannot write: not a regular file")
            if self._make_folder:
                target.parent.mkdir(parents=True, exist_ok=True)
            if not target.parent.is_dir():
                raise ClfCbfError(f"{text}: cannot write: there is no folder {path.parent}")
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise ClfCbfError(f"{text}: cannot write: {error.strerror}") from None
        return path
