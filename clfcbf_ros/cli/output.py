"""What a command writes: plain text, strict JSON and CSV files."""

from __future__ import annotations

import csv
import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from clfcbf_ros.files import replacing

Table = Iterable[Sequence[Any]]

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


@dataclass(frozen=True)
class Answer:
    """A command's result in each form that can be asked for. The costly ones are made on demand.

    Attributes:
        positive: False when the answer is no, such as a goal that was not reached.
        draw: Writes the picture to a path.
    """

    positive: bool
    report: dict[str, Any]
    summary: Iterable[str]
    table: Table
    draw: Callable[[Path], None]


def deliver(answer: Answer, as_json: bool, csv_path: Path | None, plot: Path | None) -> None:
    """Write the files, then print, so that a file that fails leaves nothing on stdout."""
    if csv_path:
        write_csv(csv_path, answer.table)
    if plot:
        answer.draw(plot)
    if as_json:
        click.echo(strict_json(answer.report))
        return
    for line in answer.summary:
        say(line)
    for path in filter(None, (csv_path, plot)):
        say(f"Wrote {path}")


def say(text: str, error: bool = False) -> None:
    """Print one line. Control characters, and those that the terminal lacks, show as escapes."""
    encoding = (sys.stderr if error else sys.stdout).encoding or "ascii"
    plain = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    click.echo(plain.encode(encoding, "backslashreplace").decode(encoding), err=error)


def strict_json(report: dict[str, Any]) -> str:
    """Return JSON that any parser reads: a number that is not finite becomes null."""
    return json.dumps(_finite(report), allow_nan=False)


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, table: Table) -> None:
    """Write rows whole or not at all, with no text that a spreadsheet would run as a formula."""
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in table)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return _finite(value)
