"""Cuts curves into branches at their singular points, and names what happens at each."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.classification.describe import describe_touchings, principal_axes
from diracfinder.features.findings import Features
from diracfinder.features.seeds import probe
from diracfinder.features.snapping import SYMMETRIC
from diracfinder.iteration.newton import newton
from diracfinder.iteration.target import expand
from diracfinder.tracking import curves
from diracfinder.tracking.curves import Curve, CurveFollower
from diracfinder.tracking.records import Branch, Event
from diracfinder.workers.runner import Resources, Runner

# Singular points of different curves are one event within this distance in (x, u). Each is known
# far better, and two folds any nearer would bound a loop that gap_tol cannot resolve.
SAME_EVENT = 2e-5
# An event's position is good to this, or better.
EVENT_ERROR = 1e-9
# The family jumps if H changes over a step this short by more than JUMP times the usual.
JUMP_STEP, JUMP = 1e-7, 1e2
# The bands are kept this far in u before and after an event, on this many points of a line.
CUT_STEP, CUT_SAMPLES, LEAST_CUT = 0.04, 41, 0.05

_LINE = "turns into a nodal line"


@dataclass
class _Piece:
    """A stretch of a curve between singular points, with u ascending."""

    follower: CurveFollower
    curve: Curve
    reasons: list[str]
    charge: int | None = None


@dataclass
class _Meeting:
    """Ends of pieces that coincide. An end is (piece, 0 or -1)."""

    x: Array
    energy: float
    follower: CurveFollower
    ends: list[tuple[_Piece, int]] = field(default_factory=list)
    kind: str | None = None


def branches_and_events(
    followed: list[tuple[CurveFollower, Curve]],
) -> tuple[list[Branch], list[Event]]:
    """The records of one gap. An event's `branches` index this list."""
    pieces: list[_Piece] = []
    meetings: list[_Meeting] = []
    passing: list[tuple[_Piece, _Piece]] = []  # the two sides of each crossing

    def meeting_at(follower: CurveFollower, curve: Curve, node: int) -> _Meeting:
        for meeting in meetings:
            offset = meeting.x - curve.x[node]
            if length(np.r_[nearest_image(offset[:-1]), offset[-1]]) <= SAME_EVENT:
                return meeting
        meetings.append(_Meeting(curve.x[node], float(curve.energy[node]), follower))
        return meetings[-1]

    for follower, curve in followed:
        if len(curve.x) == 1:
            meeting_at(follower, curve, 0)
            continue
        own = _pieces(follower, curve)
        pieces += own
        for piece in own:
            for end in (0, -1):
                if not piece.reasons[end]:
                    meeting_at(follower, piece.curve, end).ends.append((piece, end))
        for one, other in zip(own, own[1:] + own[:1], strict=True):
            lower, upper = sorted((one, other), key=lambda piece: piece.curve.x[0, -1])
            offset = lower.curve.x[-1] - upper.curve.x[0]
            if lower.curve.marks[-1] == curves.CROSSING and length(nearest_image(offset)) < 1e-12:
                passing.append((lower, upper))
    for meeting in meetings:
        _name(meeting)

    chains = {id(piece): [piece] for piece in pieces}
    for lower, upper in sorted(passing, key=lambda pair: pair[0].curve.x[-1, -1]):
        if (
            lower.charge == upper.charge
            and lower.reasons[-1] != _LINE
            and chains[id(lower)] is not chains[id(upper)]
        ):
            chains[id(lower)].append(upper)
            chains[id(upper)] = chains[id(lower)]
    distinct = list({id(chain): chain for chain in chains.values()}.values())
    made = sorted(((_branch(chain), chain) for chain in distinct), key=lambda pair: _order(pair[0]))
    index = {id(piece): number for number, (_, chain) in enumerate(made) for piece in chain}
    events = [_event(meeting, index) for meeting in meetings if meeting.kind]
    return [branch for branch, _ in made], events


def _order(branch: Branch) -> tuple[float, ...]:
    return float(f"{branch.values[0]:.9g}"), *np.round(branch.k[len(branch.k) // 2], 3)


def _pieces(follower: CurveFollower, curve: Curve) -> list[_Piece]:
    x, marked = curve.x, np.flatnonzero(curve.marks)
    if curve.ends[0] == curves.CLOSED and len(marked):
        # Start the loop at a singular point, so that no branch is cut in two.
        order = np.r_[marked[0] : len(x) - 1, : marked[0] + 1]
        x = x[order] + np.outer(
            np.arange(len(order)) >= len(x) - 1 - marked[0], np.rint(x[-1] - x[0])
        )
        curve = Curve(x, curve.energy[order], curve.slope[order], curve.marks[order], curve.ends)
    cuts = np.union1d(np.flatnonzero(curve.marks), [0, len(x) - 1])
    pieces = []
    for first, last in zip(cuts[:-1], cuts[1:], strict=True):
        order = np.arange(first, last + 1)[:: 1 if x[last, -1] > x[first, -1] else -1]
        reasons = [
            _outer_reason(curve.ends[int(node > 0)], end) if node in (0, len(x) - 1) else ""
            for node, end in ((order[0], "start"), (order[-1], "end"))
        ]
        # A node that was moved on to the edge of the range may have passed its neighbour.
        u = x[order, -1]
        order = order[np.r_[True, (u[1:-1] > u[0]) & (u[1:-1] < u[-1]), True]]
        part = Curve(
            x[order], curve.energy[order], curve.slope[order], curve.marks[order], curve.ends
        )
        if u[-1] - u[0] > curves.RANGE_SLACK or not any(reasons):
            pieces.append(_Piece(follower, part, reasons, _charge(follower, part)))
    return pieces


def _outer_reason(ending: int, end: str) -> str:
    """Empty where the reason depends on what else ends there."""
    reasons = {
        curves.AT_RANGE: f"{end} of range",
        curves.ON_LINE: _LINE,
        curves.OUT_OF_WINDOW: "leaves the energy window",
    }
    return reasons.get(ending, "")


def _charge(follower: CurveFollower, part: Curve) -> int | None:
    """The charge where the piece is farthest from singular."""
    if follower.family.zone.dimension < 3:
        return None
    middle = len(part.x) // 2
    *x, u = part.x[part.slope.argmax() if np.isfinite(part.slope[middle]) else middle]
    with follower.family.fixed(u) as bands:
        features = Features(
            Runner(bands, Resources(), None), follower.gap._replace(window=(-np.inf, np.inf))
        )
        probe(features, np.array([x]), curves.SAME_CURVE)
        points = describe_touchings(features, follower.family.zone_at(u))
    return points[0].charge if points else None


def _name(meeting: _Meeting) -> None:
    """Set the meeting's kind, if it is an event, and the reason of each end in it."""
    family, u = meeting.follower.family, float(meeting.x[-1])
    starts = [end == 0 for _, end in meeting.ends]
    marks = [piece.curve.marks[end] for piece, end in meeting.ends]
    near = max(u - JUMP_STEP, 0.0), min(u + JUMP_STEP, 1.0)
    usual = max(family.change(0.0, 1.0), meeting.follower.gap.scales.width) * 2 * JUMP_STEP
    if marks and not any(marks) and family.change(*near) > JUMP * usual:
        reason = "the model jumps"
    elif marks != [curves.FOLD] * 2 and meeting.follower.is_on_manifold(meeting.x):
        reason = _LINE
    elif not marks:
        reason = meeting.kind = "touching"
    elif marks == [curves.CROSSING] * 2:
        reason = "passes through a degenerate point"
    elif marks == [curves.PLAIN]:
        reason = "could not be followed further"
    else:
        one_sided = "creation" if all(starts) else "annihilation"
        reason = meeting.kind = "collision" if len(set(starts)) > 1 else one_sided
    for piece, end in meeting.ends:
        piece.reasons[end] = reason


def _branch(chain: list[_Piece]) -> Branch:
    follower = chain[0].follower
    x, energy = chain[0].curve.x, chain[0].curve.energy
    for piece in chain[1:]:
        x = np.vstack([x, piece.curve.x[1:] + np.rint(x[-1] - piece.curve.x[0])])
        energy = np.r_[energy, piece.curve.energy[1:]]
    family = follower.family
    k, middle = family.zone.to_k(x[:, :-1]), len(x) // 2
    return Branch(
        family.value(x[:, -1]),
        k + family.zone_at(x[middle, -1]).folding(k[middle, None]),
        energy,
        chain[0].charge,
        family.first + follower.cluster.split,
        follower.cluster.size,
        chain[0].reasons[0],
        chain[-1].reasons[-1],
    )


def _event(meeting: _Meeting, index: dict[int, int]) -> Event:
    follower, family = meeting.follower, meeting.follower.family
    x, u = meeting.x[:-1], min(max(float(meeting.x[-1]), 0.0), 1.0)
    zone, cluster = family.zone_at(u), follower.cluster
    with family.fixed(u) as bands:
        _, _, (jacobian,), (curvature,) = expand(bands, x[None], cluster)
    axes = principal_axes(cluster, cluster.blocks(jacobian.T), zone)
    soft = axes[-1] * np.sign(
        (axes[-1] @ zone.cartesian_basis) @ np.pi ** -np.arange(zone.reciprocal.shape[1])
    )
    form: dict[str, Any] = {"direction": None, "mass": None, "velocities": None}
    across = jacobian @ axes[:-1].T
    is_pair = [piece.curve.marks[end] for piece, end in meeting.ends] == [curves.FOLD] * 2
    if is_pair and zone.lattice is not None and (length(across.T) > follower.floor).all():
        bending = curvature @ soft @ soft
        # The part of it along the stiff directions only bends the path of the two points.
        bending = bending - across @ ((bending @ across) / (across**2).sum(axis=0))
        mass = 2 / max(float(length(bending)), np.finfo(float).tiny)
        form = {
            "direction": soft @ zone.cartesian_basis,
            "mass": mass,
            "velocities": length(across.T) / 2,
        }
    k = zone.fold(zone.to_k(_snapped(x))[None])[0]
    cuts: dict[str, Any] = _cuts(meeting, soft, u)
    return Event(
        str(meeting.kind),
        float(family.value(u)),
        k,
        None if zone.lattice is None else k @ zone.reciprocal,
        meeting.energy,
        family.first + cluster.split,
        tuple(sorted({index[id(piece)] for piece, _ in meeting.ends})),
        **form,
        **cuts,
    )


def _snapped(x: Array) -> Array:
    """An event on a face of the zone must not fall on either side of it by its own error."""
    rounded = np.rint(x * SYMMETRIC) / SYMMETRIC
    return np.where(np.abs(rounded - x) < EVENT_ERROR, rounded, x)


def _cuts(meeting: _Meeting, direction: Array, u: float) -> dict[str, Array]:
    """The bands along the valley floor through the event. `direction` is a unit Cartesian step."""
    follower, family, x = meeting.follower, meeting.follower.family, meeting.x[:-1]
    step = min([CUT_STEP, *(np.ptp(piece.curve.x[:, -1]) / 2 for piece, _ in meeting.ends)])
    places = np.clip([u - step, u, u + step], 0, 1)
    dual = family.zone_at(u).cartesian_basis
    dual = dual @ (direction @ dual)
    nodes = [0.0]
    for piece, end in meeting.ends:
        path = piece.curve.x - piece.curve.x[end]
        guess = np.array(
            [np.interp(places[2 if end == 0 else 0] - u, path[:, -1], p) for p in path.T]
        )
        if node := follower.correct(meeting.x + guess, follower.along_u, step):
            nodes.append(float((node.x[:-1] - x) @ dual))
    extent = 2 * max(map(abs, nodes)) or LEAST_CUT / float(length(direction))
    offsets = np.sort(np.r_[np.linspace(-extent, extent, CUT_SAMPLES), nodes[1:]])
    normals = np.tile(dual / length(dual), (len(offsets), 1))
    energies = []
    for place in places:
        with family.fixed(place) as bands:
            starts, max_step = (
                x + np.outer(offsets, direction),
                extent * float(length(direction)) / 4,
            )
            runs = newton(
                bands,
                starts,
                follower.cluster,
                follower.gap.scales,
                max_step,
                normals=normals,
                polish=False,
            )
        energies.append(runs.energies[:, follower.cluster.rows] + bands.offset)
    return {
        "cut_values": family.value(places),
        "cut_offsets": offsets,
        "cut_energies": np.array(energies),
    }
