"""What the compiled step knows, keeps and works out."""

from __future__ import annotations

from typing import Annotated

from clfcbf_ros.control.result import INPUT
from clfcbf_ros.control.shape.step import ShapeState
from clfcbf_ros.control.sizes import Integers, Matrix, Struct, Vector, in_use
from clfcbf_ros.control.solvers.active_set import SolverState
from clfcbf_ros.jit.compiler import compiled_inline
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.flow import POINTS

MAX_KERNELS, MAX_HOLD_ROWS = 32, 512
# The path under a held input is checked at this many points, where no proof covers it.
PATH_POINTS = POINTS


class ClfState(Struct):
    """The CLF's row,  ∇Vᵀ(f + gu) + γ(V) ≤ δ,  whose slack costs ½pδ²."""

    present: bool
    p: float
    gradient: Vector  # ∇V
    demand: float  # γ(V)
    most: float  # the largest multiplier with which one period does not overshoot
    spent: float  # how much of that the nominal input takes up
    cap: float  # to which this step has lowered the multiplier, or −1
    stalled: float  # for how long a barrier has kept V from falling
    push: float  # on the nominal input, to break a tie
    follows: bool  # whether the caller gives the nominal input, in place of `feed_forward`
    # A quadratic CLF, whose Hessian is the shape law's. For any other, a kernel writes ∇V, γ(V),
    # `most` and `spent`, and all of the nominal input into `feed_forward`.
    quadratic: bool
    gamma: float
    center: Vector
    # With it, a linear plant's nominal input is  feed_forward − gain·(x − center).
    feed_forward: Vector
    gain: Matrix


class ChoiceState(Struct):
    """Which barrier the shape serves, and the escape along it."""

    has_targets: bool
    moves_shape: bool
    escape: float  # the setting of that name
    active: int  # the barrier that the shape serves, or −1
    quiet: float  # for how long another choice has been better
    backoff: float  # how much longer than usual that has to last
    stalled: float  # for how long it has kept the state back
    free: Vector  # the input that the reference CLF alone would give


class RouteState(Struct):
    """What a guide that moves the CLF's centre tells the step."""

    present: bool
    engaged: bool  # it leads, so the enlarged barriers are off
    steers: bool  # it has written the CLF's row and the nominal input itself
    no_way: bool


class DivergenceState(Struct):
    """How V has risen under drift."""

    watched: bool
    stiffens: bool  # whether κ may rise
    reach: float  # of the obstacles, from the CLF's centre; within it nothing counts as divergence
    patience: float  # for how long V may stay risen
    rise: float  # of ln V since its lowest
    duration: float  # of that
    gained: float  # the sum of all its rises
    kappa: float  # in the class-K function αh(1 + κh)


class HoldState(Struct):
    """The rows that one step has added for safety between samples."""

    count: int  # −1 when there is no more room
    barrier: Annotated[Integers, lambda room: MAX_HOLD_ROWS]
    point: Annotated[Integers, lambda room: MAX_HOLD_ROWS]


class QPState(Struct):
    """One QP. Its vectors are padded: `states` and `inputs` give the lengths in use.

    The solver's variables are z = (Ru, √p·δ), where RᵀR is the weight on the inputs, so that
    the cost is ½‖z − (Ru_nom, 0)‖².
    """

    # The problem.
    n: int
    m: int
    offers: int  # the length of the state that is passed in
    dt: float
    lower: Vector
    upper: Vector
    linear: bool  # f = Ax and g is constant; otherwise a kernel writes f, g and g_inverse
    A: Matrix
    weighted: bool
    R: Matrix
    R_inverse: Matrix
    can_stop: bool  # whether u = 0 leaves the state where it is
    moving: bool  # whether any barrier depends on time
    self_guarding: bool  # whether the barriers' own kernels lead out of them, and check the path
    osqp_first: bool
    kernel_count: int
    kernels: Annotated[Integers, lambda room: (MAX_KERNELS, 5)]  # see `Kernel.slot`
    sampled: bool  # whether the kernel after the last one samples the path

    # One step.
    time: float  # since the last reset
    offered: Annotated[Array, lambda room: 2 * room]  # the state as it was passed in
    x: Vector  # the last finite one, or a mass's look-ahead point
    tail: Vector  # x, or a mass's position: barriers keep clear of the segment from here to x
    velocity: Vector  # a mass's
    horizon: float  # how far x looks ahead (s)
    nominal: Vector
    f: Vector
    g: Matrix
    g_inverse: Matrix  # the pseudo-inverse; only the escape needs it, and only with drift
    action: Matrix  # gR⁻¹, by which z moves the state
    kernels_run: int
    min_barrier: float
    inside: bool
    rows: int
    solves: int
    verdict: int  # the solver's
    u: Vector
    path: Annotated[Array, lambda room: (PATH_POINTS, room)]
    report: Annotated[Array, lambda room: INPUT + room + 2 * (room + 1)]
    scratch: Annotated[Array, lambda room: (3, room)]

    clf: ClfState
    shape_law: ShapeState
    choice: ChoiceState
    route: RouteState
    divergence: DivergenceState
    hold: HoldState
    solver: SolverState


@compiled_inline
def states(state: QPState) -> int:
    """Return the length of x."""
    return in_use(state.x, state.n)


@compiled_inline
def inputs(state: QPState) -> int:
    """Return the length of u."""
    return in_use(state.u, state.m)
