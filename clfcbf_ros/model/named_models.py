"""The nonlinear plants that a scenario file can pick by name.

Another package adds one through the entry-point group ``clfcbf_ros.models``: the entry point's
name is the model's, and it refers to a function that returns a NonlinearPlant.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from importlib.metadata import entry_points

import numpy as np

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, suggestion
from clfcbf_ros.model.plants import NonlinearPlant
from clfcbf_ros.model.vehicles import ARM, BICYCLE, QUADROTOR


def _terrain_input(x: Array) -> Array:
    """Planar motion on ground whose grip and sideways slip vary from place to place."""
    slip = 0.4 * math.sin(0.5 * x[0])
    return np.array([[1 + 0.3 * math.cos(0.7 * x[1]), -slip], [slip, 1.0]])


def _vortex_drift(x: Array) -> Array:
    """A current that circles the origin, fastest near it, and spirals slowly outwards."""
    return np.array([0.2 * x[0] - x[1], x[0] + 0.2 * x[1]]) / (1 + 0.25 * (x @ x))


def _direct_input(x: Array) -> Array:
    return np.eye(len(x))


_BUILT_IN = {
    "terrain": NonlinearPlant(2, 2, _terrain_input),
    "vortex": NonlinearPlant(2, 2, _direct_input, _vortex_drift),
    "bicycle": BICYCLE,
    "quadrotor": QUADROTOR,
    "arm": ARM,
}

_loaded: dict[str, NonlinearPlant] = {}
_may_import = ContextVar("may_import", default=True)


@contextmanager
def without_imports() -> Iterator[None]:
    """Know only the models that this process has loaded: for a scenario that others have sent."""
    token = _may_import.set(False)
    try:
        yield
    finally:
        _may_import.reset(token)


def named_model(name: str) -> NonlinearPlant:
    """Return the built-in or registered plant of that name."""
    if name in _BUILT_IN:
        return replace(_BUILT_IN[name], model=name)
    registered = entry_points(group="clfcbf_ros.models")
    if name not in registered.names:
        known = [*_BUILT_IN, *registered.names]
        raise ScenarioError(f"unknown model {name!r}; {suggestion(name, known)}", "model")
    if not _may_import.get():
        if name in _loaded:
            return _loaded[name]
        cause = "a scenario that is sent to a node never loads code: start the node with it"
        raise ScenarioError(f"model {name!r} is not loaded, and {cause}", "model")
    try:
        plant = registered[name].load()()
    except Exception as error:
        raise ScenarioError(f"model {name!r} failed to load: {error}", "model") from error
    if not isinstance(plant, NonlinearPlant):
        raise ScenarioError(f"model {name!r} did not return a NonlinearPlant", "model")
    _loaded[name] = replace(plant, model=name)
    return _loaded[name]
