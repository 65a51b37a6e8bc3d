"""Typed access to one mapping of a parsed file, with errors that name the key."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, suggestion
from clfcbf_ros.model.files.yaml_text import shown_key

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.?(inf|infinity|nan)", re.IGNORECASE)
_DASHES = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{NON-BREAKING HYPHEN}", "-"))
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return repr(value[:60])
    if value is None:
        return "an empty value"
    return "a list" if isinstance(value, list) else "a mapping"


def to_number(value: Any, key: str) -> float:
    """Read a decimal number, quoted or not."""
    if isinstance(value, str):
        text = value.strip().translate(_DASHES)
        digits = re.sub(r"(?<=\d)_(?=\d)", "", text)
        if _NUMBER.fullmatch(digits):
            return float(digits)
        if _NOT_FINITE.fullmatch(text):
            return float(text.replace(".", ""))
        if _NUMBER.fullmatch(text.replace(",", ".")):
            raise ScenarioError(f"{_shown(value)} has a comma; write like 1234.5", key)
        if " " in text and all(_NUMBER.fullmatch(part.strip(";")) for part in text.split()):
            raise ScenarioError(f"{_shown(value)} is several numbers; put commas between", key)
    raise ScenarioError(f"must be a number, not {_shown(value)}", key)


def to_vector(value: Any, key: str) -> Array:
    """Read a list of numbers."""
    if not isinstance(value, list):
        raise ScenarioError(f"must be a list of numbers, like [1, 2], not {_shown(value)}", key)
    return np.array([to_number(entry, f"{key}[{i}]") for i, entry in enumerate(value)])


def to_matrix(value: Any, key: str) -> Array:
    """Read a list of equally long rows."""
    if not isinstance(value, list) or not value or not all(isinstance(r, list) for r in value):
        raise ScenarioError("must be a matrix: a list of rows, like [[1, 0], [0, 1]]", key)
    for index, row in enumerate(value):
        if len(row) != len(value[0]):
            raise ScenarioError(
                f"is ragged: row 1 has {len(value[0])} entries, row {index + 1} has {len(row)}", key
            )
    return np.array([to_vector(row, f"{key}[{i}]") for i, row in enumerate(value)])


class Fields:
    """One mapping. Errors carry keys relative to it; `errors.located` adds the rest."""

    def __init__(self, value: Any, key: str = "") -> None:
        if value is not None and not isinstance(value, dict):
            raise ScenarioError(f"must be a mapping of keys to values, not {_shown(value)}", key)
        self._values: dict[str, Any] = value or {}

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def only(self, *known: str, homes: Mapping[str, str] | None = None) -> Fields:
        """Refuse any other key. `homes` says where those belong that are often misplaced."""
        for key, value in self._values.items():
            if key not in known:
                hint = suggestion(key, known)
                if homes and key in homes:
                    hint = f"it belongs {homes[key]}, so check the indentation"
                elif value is None and key.isdigit():
                    hint = "if it follows a decimal comma, write a decimal point"
                elif value is None and ":" in key:
                    hint = "put a space after the colon"
                raise ScenarioError(f"unknown key; {hint}", shown_key(key))
        return self

    def refuse_near(self, word: str) -> None:
        """Refuse a key that looks like `word` misspelt."""
        for key in self._values:
            if key != word and difflib.get_close_matches(key[:60].lower(), [word], cutoff=0.7):
                raise ScenarioError(f"unknown key; did you mean {word!r}?", shown_key(key))

    def raw(self, key: str) -> Any:
        """Return a required key's value as parsed."""
        if key not in self._values:
            raise ScenarioError("is missing", key)
        return self._values[key]

    def section(self, key: str) -> Fields:
        """Return a nested mapping, empty if it is left out."""
        return Fields(self._values.get(key), key)

    def items(self, key: str) -> list[Any]:
        """Return a list's entries as parsed, none if it is left out."""
        value = self._values.get(key)
        if value is not None and not isinstance(value, list):
            raise ScenarioError(f"must be a list, each entry after '- ', not {_shown(value)}", key)
        return value or []

    def text(self, key: str) -> str:
        value = self.raw(key)
        if not isinstance(value, str):
            raise ScenarioError(f"must be text, not {_shown(value)}", key)
        return value.strip()

    def choice(self, key: str, known: Iterable[str]) -> str:
        """Return one of the known lower-case words, however it is capitalised."""
        words = list(known)
        if self._values.get(key) is None:
            raise ScenarioError(f"is missing; choose from {', '.join(words)}", key)
        word = self.text(key)
        if word.lower() not in words:
            raise ScenarioError(f"unknown {key} {_shown(word)}; {suggestion(word, words)}", key)
        return word.lower()

    def flag(self, key: str) -> bool:
        word = self.text(key).lower()
        if word not in _FLAGS:
            raise ScenarioError(f"must be true or false, not {_shown(word)}", key)
        return _FLAGS[word]

    def number(self, key: str) -> float:
        return to_number(self.raw(key), key)

    def vector(self, key: str) -> Array:
        return to_vector(self.raw(key), key)

    def matrix(self, key: str) -> Array:
        return to_matrix(self.raw(key), key)
