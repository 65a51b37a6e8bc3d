"""A track, and the steps of its life: a Kalman filter, and the rules that call it moving.

The filter is the nearly-constant-velocity one (white noise of density q in the acceleration), the
same along both axes, so three numbers hold its covariance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.perception.changes import DRIFT, NOBODY, TURN_ERROR, bin_of
from clfcbf_ros.robot.perception.segments import Record, Records, square


@dataclass(frozen=True, eq=False)
class Track:
    """Something that moves, in the frame of the poses.

    Attributes:
        id: Stays the same for as long as the thing is followed, and is never used again.
        radius: Of a disc that covers it (m); at least a person's, whose legs may be all that shows.
        position_std: The standard deviation of each coordinate (m). It grows while it is hidden.
        velocity_std: The same for the velocity (m/s).
        unseen: How long before the newest scan it was last seen (s).
    """

    id: int
    position: Array
    velocity: Array
    radius: float
    position_std: float
    velocity_std: float
    unseen: float


FREE, TENTATIVE, MOVING, RESTING = range(4)

TRACK = np.dtype(
    (
        np.record,
        [
            ("position", "c16"),
            ("velocity", "c16"),
            ("pp", "f8"),  # the covariance
            ("pv", "f8"),
            ("vv", "f8"),
            ("half_width", "f8"),  # of its segments
            ("radius", "f8"),
            ("state", "i8"),
            ("id", "i8"),
            ("born", "f8"),
            ("seen", "f8"),
            ("missed", "f8"),  # for how long its place has been seen empty
            ("origin", "c16"),  # where it was born, or last came to rest
            ("first_length", "f8"),  # half the length of its segment then
            ("evidence", "f8"),  # for how long it has been seen to move since
            ("moved", "f8"),  # when it last was
            ("spot", "c16"),  # a place that it has not left
            ("since", "f8"),  # since this time
            ("parts", "i8"),  # segments in the newest scan
            ("paired", "?"),  # whether it last showed two
            ("proven", "?"),  # whether it has gone too far to be a mistake
        ],
    ),
    align=True,
)

_PERSON = 0.25
# A segment of less than this half-width (m) may be a leg, with the other within a step (m).
_LEG, _STEP = 0.14, 0.75
# Above this half-length (m), a thing is a box and not a disc.
_BOX = 0.4
# The density q (m²/s³), and a newcomer's velocity's variance.
_AGILITY, _UNKNOWN_SPEED = 0.15, 1.0
# The standard deviation (m) of a position from a whole outline, from two legs, and from one.
_OUTLINE, _TWO_LEGS, _ONE_LEG = 0.03, 0.05, 0.16
# A match needs a negative log-likelihood below this; a tentative track's, below the second.
_GATE, _TENTATIVE_GATE = 2.5, 1.0
# A thing moves once it has this speed and has come this far (m). After the last it is proven.
_SLOWEST, _SET_OFF, _PROVEN = 0.2, 0.1, 0.6
# It also has to be seen to move for this long (s). One scan counts for at most the second.
_EVIDENCE, _GLANCE = 0.19, 0.1
# It rests when it has stayed within this distance (m) for this long (s).
_SPOT, _STILL_FOR = 0.12, 0.8
# How long (s) a track lives on while it is unconfirmed, seen to be absent, hidden, and at rest.
_UNCONFIRMED, _ABSENT, _HIDDEN, _AT_REST = 0.25, 0.35, 2.0, 10.0
# A track whose position is less certain than this (m) takes only what has moved.
_VAGUE = 0.25
# A position this far (m) from the prediction is no evidence of steady motion.
_SURPRISE = 0.2
# Two tracks this near (m) may be of one thing.
_TWINS = 0.3
# The last quarter of the table is kept for what is within this distance (m).
_NEAR = 4.0


@compiled_lean
def predict(tracks: Records, dt: float) -> None:
    """x ← Fx and P ← FPFᵀ + Q,  with F = [[1, dt], [0, 1]] and Q = q[[dt³/3, dt²/2], [·, dt]]."""
    for k in range(len(tracks)):
        track = tracks[k]
        if track.state != FREE:
            track.position += dt * track.velocity
            track.pp += dt * (2 * track.pv + dt * (track.vv + dt * _AGILITY / 3))
            track.pv += dt * (track.vv + dt * _AGILITY / 2)
            track.vv += dt * _AGILITY


@compiled_lean
def _correct(track: Record, position: complex, variance: float) -> None:
    """x ← x + K(z − Hx) and P ← (I − KH)P,  with K = PHᵀ/(HPHᵀ + R) and H = [1, 0]."""
    gain, velocity_gain = track.pp / (track.pp + variance), track.pv / (track.pp + variance)
    innovation = position - track.position
    track.position += gain * innovation
    track.velocity += velocity_gain * innovation
    track.vv -= velocity_gain * track.pv
    track.pp, track.pv = (1 - gain) * track.pp, (1 - gain) * track.pv


@compiled_lean
def _locate(segment: Record, half_width: float) -> tuple[complex, float]:
    """Return the centre of the thing that shows this segment, and its standard deviation.

    A disc's centre is π/4 of its radius behind the mean of its returns. A box's lies between the
    ends of its outline. What is partly hidden is taken to be as wide as it was.
    """
    whole = segment.half_width
    if segment.cut_left or segment.cut_right:
        whole = max(whole, half_width)
    aside = (whole - segment.half_width) * (int(segment.cut_left) - int(segment.cut_right))
    center = segment.centroid + segment.ray * complex(math.pi / 4 * min(whole, _PERSON), aside)
    boxy = min(max(2 * (segment.half_length / _BOX - 1), 0.0), 1.0)
    center += boxy * (segment.middle + 1j * aside * segment.ray - center)
    error = _ONE_LEG if whole < _LEG else _OUTLINE + 0.05 * boxy
    return center, error + 0.4 * abs(segment.half_width - half_width)


@compiled_lean
def match_costs(tracks: Records, rows: Indices, segments: Records, costs: Array) -> None:
    """Write the cost of giving each segment to each of `rows`: negative if it fits, else zero.

    Each track has two columns, and the second takes only another leg.
    """
    for i in range(len(segments)):
        segment = segments[i]
        for k in range(0 if segment.stray else len(rows)):
            track = tracks[rows[k]]
            if square(segment.centroid - track.position) > (1 + track.radius) ** 2:
                continue
            if segment.stayed and track.state == MOVING:
                continue
            if track.pp > _VAGUE**2 and track.proven and not segment.moved:
                continue
            center, error = _locate(segment, track.half_width)
            spread = track.pp + error**2 + _OUTLINE**2
            cost = square(center - track.position) / (2 * spread) + math.log(spread)
            gate = _TENTATIVE_GATE if track.state == TENTATIVE else _GATE
            costs[i, 2 * k] = min(cost - gate, 0.0)
            if max(segment.half_length, track.half_width - 0.04) < _LEG:
                costs[i, 2 * k + 1] = min(costs[i, 2 * k] + 0.3, 0.0)


@compiled_lean
def _measure(first: Record, second: Record, both: bool, width: float) -> tuple[complex, float]:
    center, error = _locate(first, width)
    if both:
        return 0.5 * (center + _locate(second, width)[0]), _TWO_LEGS
    return center, error


@compiled_lean
def update(
    tracks: Records,
    segments: Records,
    matches: Indices,
    owners: Indices,
    now: float,
    turning: float,
) -> None:
    """Correct each track with its row of `matches`: two segments, or −1. Note their `owners`."""
    for k in range(len(tracks)):
        track = tracks[k]
        i, j = max(matches[k, 0], matches[k, 1]), min(matches[k, 0], matches[k, 1])
        track.parts = 0
        if i < 0:
            continue
        if j >= 0 and square(segments[i].centroid - segments[j].centroid) > _STEP**2:
            i, j = matches[k, 0], -1
        first, second = segments[i], segments[j if j >= 0 else i]
        center, error = _measure(first, second, j >= 0, track.half_width)
        expected = square(center - track.position) < _SURPRISE**2
        count = first.count + second.count * (j >= 0)
        if first.stayed and second.stayed:
            track.evidence = 0
        elif expected and (first.moved or second.moved) and count > 2:
            track.evidence += min(now - track.seen, _GLANCE)
            track.moved = now
        if track.state != MOVING and track.paired != (j >= 0):
            # A table's second leg that comes into view moves the middle, and not the table.
            track.origin += center - track.position
            track.position, track.pp, track.pv = center, error**2, 0.0
        else:
            _correct(track, center, error**2)
        track.paired = j >= 0
        owners[i] = owners[j if j >= 0 else i] = k
        track.seen, track.missed, track.parts = now, 0.0, 1 + (j >= 0)
        if first.half_width > track.half_width or not (first.cut_left or first.cut_right):
            track.half_width += 0.25 * (first.half_width - track.half_width)
            track.radius += 0.25 * (max(first.half_length, _PERSON) - track.radius)
        _classify(track, first, now, turning)


@compiled_lean
def _classify(track: Record, segment: Record, now: float, turning: float) -> None:
    """Decide whether it moves, by more than a growing outline or poor odometry would explain."""
    if square(track.position - track.spot) > _SPOT**2:
        track.spot, track.since = track.position, now
    gone = math.sqrt(square(track.position - track.origin))
    error = abs(segment.half_length - track.first_length) + 2 * math.sqrt(track.pp)
    if track.state == MOVING:
        track.proven = track.proven or (gone > _PROVEN and track.evidence > 2 * _EVIDENCE)
        if now - (track.since if track.proven else min(track.since, track.moved)) > _STILL_FOR:
            track.state, track.origin, track.evidence = RESTING, track.position, 0
            track.proven, track.first_length = False, segment.half_length
    elif track.evidence >= _EVIDENCE and gone > _SET_OFF + error and now - track.born > 0.15:
        seen = track.velocity * segment.ray.conjugate()
        apparent = segment.distance * (DRIFT + TURN_ERROR * turning)
        if math.hypot(seen.real, max(abs(seen.imag) - apparent, 0.0)) > _SLOWEST:
            track.state, track.spot, track.since = MOVING, track.position, now


@compiled_lean
def begin(tracks: Records, segments: Records, owners: Indices, now: float) -> None:
    """Give each segment that is left to the track that it lies in, or else to a new one."""
    for i in range(len(segments)):
        reach = 0.3 if segments[i].stray else 0.1
        for k in range(len(tracks) if owners[i] == NOBODY and not segments[i].stayed else 0):
            track = tracks[k]
            near = square(segments[i].centroid - track.position) < (track.radius + reach) ** 2
            if track.parts and near:
                owners[i] = k
    free = 0
    for i in range(len(segments)):
        first = segments[i]
        if owners[i] != NOBODY or first.stayed or first.stray:
            continue
        j, nearest = i, _STEP**2
        for other in range(i + 1, len(segments) if first.half_length < _LEG else 0):
            second = segments[other]
            gap = square(second.centroid - first.centroid)
            spare = owners[other] == NOBODY and not (second.stayed or second.stray)
            if spare and second.half_length < _LEG and gap < nearest:
                j, nearest = other, gap
        while free < len(tracks) and tracks[free].state != FREE:
            free += 1
        room = len(tracks) if first.distance < _NEAR else 3 * len(tracks) // 4
        if free >= room or (j == i and first.count < 2):
            continue
        track = tracks[free]
        track.half_width, track.radius = first.half_width, max(first.half_length, _PERSON)
        if first.half_width > _LEG / 2 and j == i and (first.cut_left or first.cut_right):
            track.half_width = max(first.half_width, 0.8 * _PERSON)
        center, error = _measure(first, segments[j], j != i, track.half_width)
        track.position = track.origin = track.spot = center
        track.velocity, track.pp, track.pv, track.vv = 0j, error**2, 0.0, _UNKNOWN_SPEED
        track.born = track.seen = track.since = now
        track.state, track.id, track.proven, track.missed = TENTATIVE, 0, False, 0.0
        track.evidence, track.parts = _GLANCE * (first.moved and first.count > 2), 1 + (j != i)
        track.paired, track.first_length = j != i, first.half_length
        owners[i] = owners[j] = free


@compiled_lean
def retire(tracks: Records, depths: Array, origin: complex, now: float, dt: float) -> None:
    """Free the tracks that are lost, long at rest, or another's twin."""
    for k in range(len(tracks)):
        track = tracks[k]
        if track.state == FREE:
            continue
        if not track.parts:
            offset, size = track.position - origin, len(depths)
            distance, middle = math.sqrt(square(offset)), bin_of(offset.real, offset.imag, size)
            span, nearest = 1 + int(0.2 / max(distance, 0.2) * size / math.tau), math.inf
            for j in range(middle - span, middle + span + 1):
                nearest = min(nearest, depths[j % size])
            track.missed += dt * (nearest > distance + track.radius)
        patience = _UNCONFIRMED if track.state == TENTATIVE else _HIDDEN
        patience = patience if track.proven else min(patience, _HIDDEN / 2)
        lost = now - track.seen > patience or track.missed > _ABSENT
        idle = _STILL_FOR if track.state == TENTATIVE else _AT_REST
        if lost or now - track.since > idle:
            track.state, track.parts = FREE, 0
        for j in range(len(tracks) if track.state != FREE else 0):
            other = tracks[j]
            if j == k or other.state == FREE or other.born > track.born:
                continue
            if square(other.position - track.position) < _TWINS**2:
                one_leg_each = max(track.half_width, other.half_width) < _LEG
                one_leg_each = one_leg_each and track.parts + other.parts <= 2
                alike = one_leg_each or square(other.velocity - track.velocity) < 0.4**2
                if alike and (other.state != TENTATIVE or track.state == TENTATIVE):
                    track.state, track.parts = FREE, 0
