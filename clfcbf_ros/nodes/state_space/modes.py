"""The parameters that decide which class the state-space ``controller`` is."""

from __future__ import annotations

from clfcbf_ros.nodes.parameters import Option

MODE = Option(
    "mode",
    str,
    "Steer to the goal, or filter the inputs on control_in.",
    choices=("navigate", "filter"),
    live=False,
)
MODEL = Option(
    "model",
    str,
    "A filter of your own in place of a scenario, as package.module:name or file.py:name.",
    live=False,
)
