"""Bytes to a tree of dicts, lists and strings, within fixed limits.

Scalars stay text, and the reader of each key decides what they mean. That avoids YAML 1.1's
guesses, by which ``1e-3`` is text, ``010`` is eight and ``no`` is false.
"""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from clfcbf_ros.errors import ScenarioError

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 16
MAX_VALUES = 500_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")
}
_TOO_DEEP = f"nesting is too deep: the limit is {MAX_DEPTH} levels"
_NULLS = ("", "~", "null", "Null", "NULL")
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
# Pasted text brings other spaces along, and YAML 1.1 would end a comment at some of them.
_SPACES = re.compile("[\x0c\x85\xa0\u2000-\u200a\u2028\u2029\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_UNPRINTABLE = re.compile("[\x01-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# JSON writes an emoji as two escapes, and YAML refuses those.
_ESCAPES = re.compile(r"\\\\|\\u[dD][89abAB][\da-fA-F]{2}\\u[dD][c-fC-F][\da-fA-F]{2}")
_LINE_END = re.compile("\r\n?|\n")
_SYNTAX_HINTS = (
    (re.compile(r"^ *\t"), "indent with spaces, not a tab"),
    (re.compile(r"^\s*```"), "remove the Markdown fence"),
    (re.compile(r"^\s*(//|%|;)"), "a comment starts with #"),
    (re.compile(r"^[^#]*\w:[^\s]"), "put a space after the colon"),
    (re.compile(r"^\s*\w+\s*="), "write key: value, with a colon"),
)


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Other bytes are marked, and harmless in a comment."""
    _check_size(len(data))
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if len(data) >= 2 and data[:2].count(0) == 1:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    return data.decode("utf-8", "replace")


def parse(text: str) -> Any:
    """Return the one document in `text`, or None if it is empty."""
    _check_size(len(text))
    text = _tidy(text)
    try:
        events = yaml.parse(text, Loader=_LOADER)
        builder = _Builder(events)
        documents = [
            builder.value(next(events), 0, "")
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        raise ScenarioError(_syntax_message(error, text)) from None
    except yaml.YAMLError as error:
        raise ScenarioError(f"is not YAML text: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise ScenarioError(f"holds {len(documents)} YAML documents; keep one")
    return documents[0] if documents else None


def shown_key(key: str) -> str:
    """Return a key as a message can show it: short, and with its control characters escaped."""
    return repr(key[:60])[1:-1]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ScenarioError(f"is too large: the size limit is {MAX_BYTES // 2**20} MiB")


def _tidy(text: str) -> str:
    """Undo what editors and pasting add, and mark characters that YAML cannot hold."""
    if "\0" in text:
        raise ScenarioError("is not text: it holds a NUL byte")
    text = _SPACES.sub(" ", _INVISIBLE.sub("", text.rstrip("\x1a")))
    text = _ESCAPES.sub(lambda e: e[0] if e[0] == "\\\\" else json.loads(f'"{e[0]}"'), text)
    return _UNPRINTABLE.sub(_UNDECODED, text)


def _syntax_message(error: yaml.MarkedYAMLError, text: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    if "nesting depth" in str(error.problem):  # libyaml reads ahead, and has a limit of its own.
        return f"{_TOO_DEEP} (line {line + 1})"
    message = f"line {line + 1}: not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    # The parser often notices a mistake only on the line after it.
    nearby = _LINE_END.split(text, line + 1)[max(line - 1, 0) : line + 1]
    for pattern, hint in _SYNTAX_HINTS:
        if any(pattern.search(content[:1000]) for content in nearby):
            return f"{message}; {hint}"
    return message


class _Builder:
    """Builds values from parser events, counting an alias as everything that it stands for."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def value(self, event: Any, depth: int, key: str) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _at(event, f"alias *{event.anchor!s:.60} has no finished anchor above", key)
            value, size = self._anchors[event.anchor]
            self._spend(size, event)
            return value
        if depth > MAX_DEPTH:
            raise _at(event, _TOO_DEEP, "")
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise _at(event, f"the YAML tag {str(event.tag)[:60]!r} is not allowed", key)
        before = self._count
        self._spend(1, event)
        if isinstance(event, yaml.ScalarEvent):
            # A long text counts as many values, or aliases could multiply the work of reading it.
            self._spend(len(event.value) // 32, event)
            value = _scalar(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = enumerate(self._until(yaml.SequenceEndEvent))
            value = [self.value(item, depth + 1, f"{key}[{index}]") for index, item in items]
        else:
            value = self._mapping(depth, key)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, depth: int, key: str) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._until(yaml.MappingEndEvent):
            name = self.value(event, depth + 1, key)
            if not isinstance(name, str):
                raise _at(event, "a key must be a word", key)
            path = f"{key}.{shown_key(name)}" if key else shown_key(name)
            if name in mapping:
                raise _at(event, "duplicate key; keep one", path)
            mapping[name] = self.value(next(self._events), depth + 1, path)
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise ScenarioError("<< merges only mappings", key)
            for name, value in defaults.items():
                mapping.setdefault(name, value)
        return mapping

    def _spend(self, size: int, event: Any) -> None:
        self._count += size
        if self._count > MAX_VALUES:
            raise _at(event, f"too many values, aliases expanded: the limit is {MAX_VALUES}", "")


def _scalar(event: Any, key: str) -> str | None:
    if _UNDECODED in event.value:
        raise _at(event, "has a character in another encoding; save the file as UTF-8", key)
    return None if not event.style and event.value in _NULLS else str(event.value)


def _at(event: Any, cause: str, key: str) -> ScenarioError:
    return ScenarioError(f"{cause} (line {event.start_mark.line + 1})", key)
