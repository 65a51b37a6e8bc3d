"""The ``obstacles`` and the ``workspace`` of a scenario file."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model import checks
from clfcbf_ros.model.files.fields import Fields
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle, Polygon

MAX_NAME_LENGTH = 200

# Each way to give an outline, with the other keys that go with it.
_FORMS = {
    "radius": ("center",),
    "semi_axes": ("center", "angle_deg"),
    "hessian": ("center",),
    "polygon": ("heights",),
    "box": ("angle_deg",),
}
_DETAILS = ("center", "angle_deg", "heights")


def read_obstacle(
    entry: Fields, dimension: int, name: str, homes: Mapping[str, str]
) -> AnyObstacle:
    """Read one entry of ``obstacles``. `homes` is that of `Fields.only`."""
    entry.only("name", *_DETAILS, *_FORMS, "velocity", homes=homes)
    if "name" in entry and entry.raw("name") is not None:
        name = _checked_name(entry.text("name")) or name
    form = _form(entry, *_FORMS)
    read = _read_polygon if form in ("polygon", "box") else _read_ellipsoid
    obstacle = read(entry, form, dimension, name)
    if "velocity" in entry:
        velocity = checks.vector(entry.vector("velocity"), "velocity", dimension)
        return replace(obstacle, velocity=velocity)
    return obstacle


def read_workspace(entry: Fields, dimension: int) -> Polygon:
    """Read the ``workspace`` section."""
    entry.only("polygon", "heights", "box", "angle_deg")
    return _read_polygon(entry, _form(entry, "polygon", "box"), dimension, "")


def obstacle_mapping(obstacle: AnyObstacle) -> dict[str, Any]:
    """Return the entry that `read_obstacle` reads back."""
    entry = {**outline_mapping(obstacle), "name": obstacle.name}
    return entry if obstacle.velocity is None else {**entry, "velocity": obstacle.velocity}


def outline_mapping(obstacle: AnyObstacle) -> dict[str, Any]:
    """Return the keys that give an obstacle's outline, or the workspace's."""
    if isinstance(obstacle, Obstacle):
        return {"center": obstacle.center, "hessian": obstacle.hessian}
    if obstacle.rounding or obstacle.inverted:
        raise ScenarioError("a rounded or inverted polygon has no text form", "obstacles")
    heights = {} if obstacle.heights is None else {"heights": obstacle.heights}
    return {"polygon": obstacle.corners, **heights}


def _form(entry: Fields, *known: str) -> str:
    forms = [key for key in known if key in entry]
    if len(forms) != 1:
        choices, found = f"{', '.join(known[:-1])} or {known[-1]}", " and ".join(forms) or "none"
        raise ScenarioError(f"needs one of {choices}, but has {found}")
    for key in _DETAILS:
        if key in entry and key not in _FORMS[forms[0]]:
            partners = " or ".join(form for form in known if key in _FORMS[form])
            raise ScenarioError(f"goes only with {partners}", key)
    return forms[0]


def _angle(entry: Fields) -> float:
    return entry.number("angle_deg") if "angle_deg" in entry else 0.0


def _read_ellipsoid(entry: Fields, form: str, dimension: int, name: str) -> AnyObstacle:
    center = checks.vector(entry.vector("center"), "center", dimension)
    if form == "hessian":
        return Obstacle(center, entry.matrix("hessian"), name)
    if form == "radius":
        radius = checks.bounded(entry.number("radius"), "radius", 1e-7, 1e9)
        return Obstacle.from_semi_axes(center, [radius] * dimension, name=name)
    return Obstacle.from_semi_axes(center, entry.vector("semi_axes"), _angle(entry), name)


def _read_polygon(entry: Fields, form: str, dimension: int, name: str) -> Polygon:
    try:
        if form == "polygon":
            heights = entry.vector("heights") if "heights" in entry else None
            return Polygon(entry.matrix("polygon"), name, heights=heights)
        box, angle = entry.section("box"), _angle(entry)
        with located("box"):
            lower = checks.vector(box.only("lower", "upper").vector("lower"), "lower", dimension)
            return Polygon.box(lower, box.vector("upper"), angle, name)
    except ScenarioError as error:
        named = f" (in {name!r})" if name and "name" in entry else ""
        raise ScenarioError(error.cause + named, error.key) from None


def _checked_name(name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise ScenarioError(f"is too long: the limit is {MAX_NAME_LENGTH} characters", "name")
    for character in name:
        if unicodedata.category(character) in ("Cc", "Zl", "Zp"):
            raise ScenarioError(f"must be plain text on one line, without {character!r}", "name")
    return unicodedata.normalize("NFC", " ".join(name.split()))
