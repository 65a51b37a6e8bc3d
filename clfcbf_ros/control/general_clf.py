"""What the compiled step does for a user's own CLF: it keeps its pull in bounds, and breaks ties.

A state that heads exactly for an obstacle's middle stays on the one line that leads into an
unstable equilibrium. A brief, small push on the nominal input takes it off that line, and touches
no constraint.
"""

from __future__ import annotations

import math

from clfcbf_ros.control import result
from clfcbf_ros.control.solvers.active_set import BOUND, FIRST
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

# The state is stalled while a barrier is active, and V falls at under this share of γ(V).
_STALLED = 0.05
# The push lasts from the first to the second of these times (s) into a stall. It is this share of
# what the QP takes off the nominal input.
_FROM, _UNTIL, _SHARE = 0.5, 1.0, 1e-3


@compiled_lean
def cap_multiplier(state: QPState, rows: Array, clf_row: int) -> bool:
    """Keep the CLF's multiplier so low that one period does not overshoot. True if it was higher.

    The slack then costs in proportion, and no longer by its square. So the row goes, and its pull
    at the cap is added to the nominal input.
    """
    clf, m = state.clf, inputs(state)
    cap = clf.most if clf.follows else clf.most - clf.spent
    if not state.solver.z[m] * math.sqrt(clf.p) > cap:
        return False
    for k in range(m):
        state.solver.nominal[k] += cap * rows[FIRST + k, clf_row]
    rows[BOUND, clf_row], clf.cap = -math.inf, cap
    return True


@compiled_lean
def finish_step(state: QPState) -> None:
    """Complete the report, and account for how long a barrier has kept V from falling."""
    clf, rate, square = state.clf, 0.0, 0.0
    is_blocked = state.report[result.ACTIVE_COUNT] > 0
    for j in range(states(state)):
        rate += clf.gradient[j] * state.f[j]
        for k in range(inputs(state)):
            rate += clf.gradient[j] * state.g[j, k] * state.u[k]
    if clf.cap >= 0:
        state.report[result.CLF_MULTIPLIER] = clf.cap
        state.report[result.SLACK] = max(rate + clf.demand, 0.0)
    clf.stalled = clf.stalled + state.dt if is_blocked and rate > -_STALLED * clf.demand else 0.0
    for k in range(inputs(state)):
        square += (state.u[k] - state.nominal[k]) ** 2
    clf.push = _SHARE * math.sqrt(square) if _FROM < clf.stalled <= _UNTIL + state.dt else 0.0


@compiled_lean
def begin_step(state: QPState) -> None:
    """Take the CLF's own nominal input, unless the caller has given one."""
    clf = state.clf
    clf.cap = -1.0
    for k in range(0 if clf.follows else inputs(state)):  # No layout favours this direction.
        state.nominal[k] = clf.feed_forward[k] + clf.push * math.cos(1.0 + k)
