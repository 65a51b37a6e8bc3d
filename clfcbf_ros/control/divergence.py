"""Notices when the closed loop raises V, which a CLF without deadlocks does not rule out.

V grows only linearly with distance, so its slack stays cheap. Far from an obstacle, a rotating
drift alone breaks ḣ ≥ −αh on every turn, and each correction pushes the state outward. The class-K
function  αh(1 + κh)  frees distant barriers, and moves no equilibrium on a boundary. κ starts at
zero and rises with all that V has gained.

The state can still circle for ever, thrown outward by the obstacle on each turn. So as V goes on
gaining, the nominal input pulls it inward between its meetings with the obstacle.
"""

from __future__ import annotations

import math

from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean

# V counts as having risen from this share on. κ is _STIFFENING times what it has gained beyond.
_RISEN, _STIFFENING = 0.02, 20.0
# The pull begins once ln V has gained this much in all.
_CIRCLING = 0.5
# The logarithm of a rise that counts as divergence at once.
_SURELY = math.log(10)


@compiled_lean
def is_diverging(state: QPState) -> bool:
    """Account for this period's change of ln V, and tell whether the state is running away."""
    watch, clf, rate, square = state.divergence, state.clf, 0.0, 0.0
    for j in range(states(state)):
        velocity = state.f[j]
        for k in range(inputs(state)):
            velocity += state.g[j, k] * state.u[k]
        rate += clf.gradient[j] * velocity
        square += (state.x[j] - clf.center[j]) ** 2
    change = min(state.dt * rate * clf.gamma / clf.demand, 1.0) if clf.demand > 0 else 0.0
    watch.rise = max(watch.rise + change, 0.0)
    watch.duration = watch.duration + state.dt if watch.rise > _RISEN else 0.0
    if watch.stiffens and not state.inside:
        watch.gained += max(change, 0.0)
        watch.kappa = _STIFFENING * max(watch.gained - _RISEN, 0.0)
    return square >= watch.reach**2 and (watch.rise > _SURELY or watch.duration > watch.patience)


@compiled_lean
def pull_inward(state: QPState) -> None:
    """Add  −k·min(h, 1)·g⁺Δx  to the nominal input. It vanishes on every obstacle's boundary.

    k (1/s) is what ln V has gained since the pull began, up to the drift's own rate ‖f‖/‖Δx‖.
    """
    n, center, drift, square = states(state), state.clf.center, 0.0, 0.0
    rate = min(state.divergence.gained - _CIRCLING, 0.5 / state.dt)
    if rate <= 0 or state.clf.demand == 0:
        return
    for j in range(n):
        drift += state.f[j] ** 2
        square += (state.x[j] - center[j]) ** 2
    rate = min(rate, math.sqrt(drift / square)) * min(max(state.min_barrier, 0.0), 1.0)
    for k in range(inputs(state)):
        for j in range(n):
            state.solver.nominal[k] -= rate * state.g_inverse[k, j] * (state.x[j] - center[j])
