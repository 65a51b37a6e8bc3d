"""A setting is declared once, as a dataclass field with its form, its default and its meaning.

Its check, its reader, its writer, its ROS parameter and its row in docs/settings.md all follow.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, fields
from functools import partial
from typing import Any, NamedTuple

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model import checks
from clfcbf_ros.model.files.fields import Fields

REQUIRED: Any = MISSING


class Form(NamedTuple):
    """The type of a setting.

    Attributes:
        read: Takes the parsed mapping and the key, and returns the value.
        check: Takes a value and the key, and returns what to store, or raises ScenarioError.
        write: Returns a stored value as JSON can hold it.
        limits: The least and the greatest value of a number.
    """

    read: Callable[[Fields, str], Any]
    check: Callable[[Any, str], Any] = lambda value, key: value
    write: Callable[[Any], Any] = lambda value: value
    limits: tuple[float, float] | None = None


class Setting(NamedTuple):
    """One key of a file. A default of None means that it may be absent."""

    default: Any
    form: Form
    meaning: str


def setting(default: Any, form: Form, meaning: str) -> Any:
    """Declare a field of a `Settings` dataclass. A default that is callable makes the value."""
    usual = {"default_factory" if callable(default) else "default": default}
    return field(**usual, metadata={Setting: Setting(default, form, meaning)})


def declared(kind: Any) -> dict[str, Setting]:
    """Return the settings of a `Settings` class or instance, by their keys."""
    return {each.name: each.metadata[Setting] for each in fields(kind) if each.metadata}


class Settings:
    """The base of a frozen dataclass whose declared fields are checked when it is made."""

    def __post_init__(self) -> None:
        for key, (default, form, _) in declared(self).items():
            if (value := getattr(self, key)) is not None or default is not None:
                checks.store(self, **{key: form.check(value, key)})

    @classmethod
    def given(cls, section: Fields) -> dict[str, Any]:
        """Return the values in a section of a file. Raises for a missing or an unknown key."""
        known = declared(cls)
        section.only(*["type"] * hasattr(cls, "TYPE"), *known)
        return {
            key: form.read(section, key)
            for key, (default, form, _) in known.items()
            if key in section or default is REQUIRED
        }

    @classmethod
    def read(cls, section: Fields) -> Any:
        """Return the instance that a section of a file describes."""
        return cls(**cls.given(section))

    def mapping(self) -> dict[str, Any]:
        """Return the section that `read` reads back."""
        values = {"type": self.TYPE} if hasattr(self, "TYPE") else {}
        for key, (_, form, _) in declared(self).items():
            if (value := getattr(self, key)) is not None:
                values[key] = form.write(value)
        return values


def kind_named(section: Fields, kinds: Mapping[str, Any]) -> Any:
    """Return the class that a section's ``type`` names. Raises for a key of another class."""
    name = section.choice("type", kinds)
    for other, kind in kinds.items():
        for key in declared(kind):
            if key in section and key not in declared(kinds[name]):
                raise ScenarioError(f"unknown key for type {name}; it goes with {other}", key)
    return kinds[name]


FLAG, TEXT, VECTOR = Form(Fields.flag), Form(Fields.text), Form(Fields.vector, checks.vector)


def number(least: float = 1e-12, most: float = checks.MAX_MAGNITUDE) -> Form:
    """A number within limits; by default, any positive one."""
    check = partial(checks.bounded, least=least, most=most)
    return Form(Fields.number, check, limits=(least, most))


def whole(least: int, most: int) -> Form:
    """A whole number within limits."""

    def check(value: float, key: str) -> int:
        if (checked := checks.bounded(value, key, least, most)) != int(checked):
            raise ScenarioError(f"must be a whole number, not {checked:g}", key)
        return int(checked)

    return Form(Fields.number, check, limits=(least, most))


def rows(columns: int, row: str) -> Form:
    """A table of numbers, which may be empty. `row` shows one row in a message."""
    check = partial(checks.table, columns=columns, form=row)
    return Form(lambda section, key: section.matrix(key) if section.items(key) else (), check)


def nested(kind: type[Settings]) -> Form:
    """A section with settings of its own."""

    def read(section: Fields, key: str) -> Any:
        inner = section.section(key)
        with located(key):
            return kind.read(inner)

    return Form(read, write=kind.mapping)


def entries(read: Callable[[Fields], Settings], most: int) -> Form:
    """A list of at most `most` sections, each of which `read` reads."""

    def read_all(section: Fields, key: str) -> list[Settings]:
        found = []
        for index, entry in enumerate(check(section.items(key), key)):
            with located(f"{key}[{index}]"):
                found.append(read(Fields(entry)))
        return found

    def check(values: Any, key: str) -> tuple[Any, ...]:
        if len(values := tuple(values)) > most:
            raise ScenarioError(f"has {len(values)} entries; the limit is {most}", key)
        return values

    return Form(read_all, check, lambda values: [each.mapping() for each in values])
