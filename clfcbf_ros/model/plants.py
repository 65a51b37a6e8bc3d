"""Control-affine plants: ẋ = f(x) + g(x)u."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from clfcbf_ros.errors import ClfCbfError, ScenarioError
from clfcbf_ros.model.checks import MAX_DIMENSION, Array, bounded, matrix, store, vector
from clfcbf_ros.tracing.parameters import Bound, FixedParameters


@dataclass(frozen=True, eq=False)
class InputLimits:
    """lower ≤ u ≤ upper, entry by entry. An infinite entry is no limit."""

    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        lower = vector(self.lower, "lower", infinite=True)
        upper = vector(self.upper, "upper", len(lower), infinite=True)
        for index, (low, high) in enumerate(zip(lower, upper, strict=True)):
            if low > high or low == np.inf or high == -np.inf:
                raise ScenarioError(
                    f"entry {index + 1} leaves no input: lower is {low:g} and upper is {high:g}",
                    "lower",
                )
        store(self, lower=lower, upper=upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant(ABC):
    """What every plant has.

    Attributes:
        input_limits: Constraints on u, if any.
        stop_input: What to command when the state is unknown: "zero", "hold" (the input that
            best cancels the drift at the last known state) or a vector.
        stabilize: Whether to add a nominal feedback when the drift alone is not stable.
    """

    input_limits: InputLimits | None = None
    stop_input: Literal["zero", "hold"] | Array = "zero"
    stabilize: bool = True

    def __post_init__(self) -> None:
        if self.input_limits is not None:
            vector(self.input_limits.lower, "input_limits.lower", self.input_dim, infinite=True)
        if not isinstance(self.stop_input, str):
            stop = vector(self.stop_input, "stop_input", self.input_dim)
            if np.any(stop != np.clip(stop, *self.bounds())):
                raise ScenarioError("lies outside input_limits", "stop_input")
            store(self, stop_input=stop)
        elif self.stop_input not in ("zero", "hold"):
            raise ScenarioError("must be zero, hold or a list of numbers", "stop_input")

    @property
    @abstractmethod
    def state_dim(self) -> int:
        """The length n of the state."""

    @property
    @abstractmethod
    def input_dim(self) -> int:
        """The length m of the input."""

    @property
    @abstractmethod
    def is_driftless(self) -> bool:
        """Whether f = 0 and g has full row rank."""

    @abstractmethod
    def drift(self, x: Array) -> Array:
        """Return f(x)."""

    @abstractmethod
    def input_matrix(self, x: Array) -> Array:
        """Return g(x), n × m."""

    @abstractmethod
    def path(self, x: Array, u: Array, dt: float, samples: int = 1) -> Array:
        """Return the states at dt/samples, 2·dt/samples, …, dt while `u` is held."""

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper input limits, infinite where there are none."""
        if self.input_limits is None:
            return np.full(self.input_dim, -np.inf), np.full(self.input_dim, np.inf)
        return self.input_limits.lower, self.input_limits.upper

    def stop(self, last_state: Array | None = None) -> Array:
        """Return the stop input, within the limits."""
        if not isinstance(self.stop_input, str):
            return self.stop_input.copy()
        u: Array = np.zeros(self.input_dim)
        if self.stop_input == "hold" and last_state is not None:
            g, f = self.input_matrix(last_state), self.drift(last_state)
            u = -np.linalg.pinv(g) @ f
        return np.clip(u, *self.bounds())


@dataclass(frozen=True, eq=False)
class LinearPlant(Plant):
    """ẋ = Ax + Bu. With A = 0 it is also the driftless plant whose g is constant."""

    A: Array
    B: Array

    def __post_init__(self) -> None:
        A, B = matrix(self.A, "A"), matrix(self.B, "B")
        if A.shape[0] != A.shape[1]:
            raise ScenarioError(f"must be square, not {A.shape[0]} x {A.shape[1]}", "A")
        if len(B) != len(A):
            raise ScenarioError(f"has {len(B)} rows, but A has {len(A)}: the sizes differ", "B")
        if not B.any():
            raise ScenarioError("is zero, so no input acts on the state", "B")
        store(self, A=A, B=B)
        super().__post_init__()

    @property
    def state_dim(self) -> int:
        return self.B.shape[0]

    @property
    def input_dim(self) -> int:
        return self.B.shape[1]

    @property
    def is_driftless(self) -> bool:
        return not self.A.any() and int(np.linalg.matrix_rank(self.B)) == self.state_dim

    def drift(self, x: Array) -> Array:
        return self.A @ x

    def input_matrix(self, x: Array) -> Array:
        return self.B

    def flow(self, t: float) -> Array:
        """Return Φ(t) = ∫₀ᵗ exp(As) ds: under a held input, x(t) = x + Φ(t)(Ax + Bu)."""
        n = self.state_dim
        block = np.zeros((2 * n, 2 * n))
        block[:n, :n], block[:n, n:] = self.A, np.eye(n)
        return np.ascontiguousarray(expm(block * t)[:n, n:])

    def flows(self, dt: float, samples: int) -> Array:
        """Return Φ at dt/samples, 2·dt/samples, …, dt."""
        return np.array([self.flow(dt * k / samples) for k in range(1, samples + 1)])

    def path(self, x: Array, u: Array, dt: float, samples: int = 1) -> Array:
        return x + self.flows(dt, samples) @ (self.A @ x + self.B @ u)


@dataclass(frozen=True, eq=False)
class NonlinearPlant(Plant):
    """A plant given by Python functions.

    Attributes:
        states: The length of the state.
        inputs: The length of the input.
        g: The input matrix as a function of the state. With one input, a flat list will do.
        f: The drift. None makes the plant driftless, and g(x) must then have full row rank.
        model: The name under which a scenario file finds this plant, if any.
        parameters: Numbers or arrays that `f` and `g` take by name after the state. They may also
            take the time, as `t`. A `SafetyFilter` can add to these, and change them as it runs.
    """

    states: int
    inputs: int
    g: Callable[..., ArrayLike]
    f: Callable[..., ArrayLike] | None = None
    model: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        bounded(self.states, "states", 1, MAX_DIMENSION)
        bounded(self.inputs, "inputs", 1, MAX_DIMENSION)
        store(self, parameters=FixedParameters(self.parameters))
        super().__post_init__()

    @property
    def state_dim(self) -> int:
        return self.states

    @property
    def input_dim(self) -> int:
        return self.inputs

    @property
    def is_driftless(self) -> bool:
        return self.f is None

    def drift(self, x: Array, t: float = 0.0) -> Array:
        if self.f is None:
            return np.zeros(self.states)
        f = self._drift(x, t)
        return f[:, 0] if f.shape == (self.states, 1) else f

    def input_matrix(self, x: Array, t: float = 0.0) -> Array:
        g = self._input_matrix(x, t)
        return g[:, None] if self.inputs == 1 and g.shape == (self.states,) else g

    @cached_property
    def _drift(self) -> Bound:
        return Bound(self.f, self.parameters, "f")

    @cached_property
    def _input_matrix(self) -> Bound:
        return Bound(self.g, self.parameters, "g")

    def check_at(self, x: Array) -> None:
        """Raise unless f and g return finite values of the declared sizes at `x`."""
        vector(self.drift(x), "f", self.states)
        g = matrix(self.input_matrix(x), "g")
        if g.shape != (self.states, self.inputs):
            raise ScenarioError(f"returns shape {g.shape}, not {(self.states, self.inputs)}", "g")
        if self.is_driftless and np.linalg.matrix_rank(g) < self.states:
            raise ScenarioError("a driftless plant needs a g of full row rank", "g")

    def path(self, x: Array, u: Array, dt: float, samples: int = 1, t: float = 0.0) -> Array:
        from scipy.integrate import solve_ivp

        def velocity(elapsed: float, y: Array) -> Array:
            rate = self.drift(y, t + elapsed) + self.input_matrix(y, t + elapsed) @ u
            if not np.isfinite(rate).all():
                raise IntegrationError(f"the plant's model is not finite at {y}")
            return rate

        times = np.linspace(0, dt, samples + 1)[1:]
        solution = solve_ivp(
            velocity, (0, dt), x, "DOP853", times, first_step=dt, rtol=1e-11, atol=1e-13
        )
        if not solution.success:
            raise IntegrationError(f"the plant cannot be integrated from {x} under {u}")
        return np.ascontiguousarray(solution.y.T)


class IntegrationError(ClfCbfError):
    """The state escapes, or the model is not finite, within one period."""
