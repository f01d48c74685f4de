"""Pseudo-arclength continuation of curves on which the gap stays closed, all ends at once.

It serves nodal lines, which are curves in x, and tracked points, which are curves in
(x, u). Each round moves every end by a step along its tangent, and corrects it in the plane
across the tangent. A step is kept if the curve has not turned far, and if J has not changed sign or
turned, as it does on a neighbouring curve or beyond a crossing.

Two lengths show what lies ahead: the least nonzero slope of J, and the distance to the next band.
Where either falls, the step stays short of the place at which it would vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.scales import (
    DOUBLE_ERROR,
    LOCAL,
    MARGIN,
    MAX_NODES,
    RESOLUTION,
    SIMPLE_ERROR,
    SPACING,
    TIGHT,
)
from diracfinder.solvers import noisy_axis
from diracfinder.solvers.corrector import Equations, Nodes
from diracfinder.solvers.profile import closed_radius
from diracfinder.solvers.target import aligned

# A step is kept if the corrector moves it by less than this share of its length. The curve then
# turns by some 20° a step at most.
MAX_DRIFT = 0.18
# A corrector that would move it by this share is given up, since it hardly ever comes back.
ASTRAY = 1.5 * MAX_DRIFT
# The real parts of the eigenvalues of J⁺ J' must exceed this, for J' at the new node.
LEAST_RATIO = 0.15
# A step goes this share of the way to where a slope, or the distance to a band, would vanish.
APPROACH = 0.7
# An end is found to a hundredth of the curve's length, and never worse than to this.
END_STEP = 2e-4
# A curve turns over no less than its slope, or its distance to a band, over this many widths.
SHARPEST = 2e3
# Two ends meet head on if their directions have at least this cosine with the line between them.
FACING = 0.9

# How a curve ends, other than at a junction: its gap opens, it meets its own other end, it leaves
# a box or the range of a parameter, or it runs on along another curve.
FREE, CLOSED, AT_RANGE, MERGED = -1, -2, -3, -4


@dataclass(eq=False)
class End:
    """One growing end of a curve."""

    path: list[Array]
    direction: Array
    step: float
    jacobian: Array
    vectors: Array
    margins: Array  # (2,): the least nonzero slope, and the distance to the next band
    ahead: Array = field(default_factory=lambda: np.full(2, np.inf))  # to where each would vanish
    bending: Array | None = None  # (2, D): the terms in s² and s³ of a regular curve ahead
    travelled: float = 0.0
    growth: float = 2.0
    drift: float = np.inf  # of the last step that failed
    sought: float = np.inf  # how far ahead a junction was last sought, in vain
    checked: int = 0  # nodes that have been compared with other curves
    noise: float = 0.0  # the gap at the last node, if that is more than the corrector leaves
    outcome: int | None = None  # one of the endings above, or the index of a junction


# Sees each end before its next step, and may shorten the step or set the outcome. The flag says
# that the end can go no farther.
Watcher = Callable[[Equations, End, bool], None]


def follow(
    equations: Equations,
    starts: Nodes,
    directions: Array,
    steps: Array,
    watch: Watcher | None = None,
) -> list[tuple[Array, tuple[int, int]]]:
    """For each start, the nodes of the curve through it, and how it ends on each side.

    A closed curve ends with an image of its first node.
    """
    margins, tangents = _margins(equations, starts, directions)
    ends = [
        End([x], sense * tangent, float(step), *state)
        for x, tangent, step, *state in zip(
            starts.x, tangents, steps, starts.jacobian, starts.vectors, margins, strict=True
        )
        for sense in (1, -1)
    ]
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    while any(end.outcome is None for end in ends):
        moving, targets = [], []
        for front, back in pairs:
            for end in front, back:
                _prepare(equations, end, watch)
            if _pass_in_noise(equations, front, back):
                front.path.append(
                    front.path[-1] + equations.offsets(back.path[-1] - front.path[-1])
                )
                front.outcome = back.outcome = CLOSED
            distance = _head_on(equations, front, back)
            if distance is not None and distance <= front.step:
                front.step = distance
            for end in (front,) if distance is not None else (front, back):
                if end.outcome is None:
                    moving.append(end)
                    targets.append(back if distance == end.step else None)
        if moving:
            _advance(equations, moving, targets)
    return [_joined(equations, front, back) for front, back in pairs]


def _prepare(equations: Equations, end: End, watch: Watcher | None) -> None:
    """Limit the next step, or end the continuation."""
    if end.outcome is None and equations.wall < np.inf:
        beyond = np.abs(end.path[-1][equations.periodic] - 0.5).max() - equations.wall
        end.outcome = AT_RANGE if beyond > SPACING else None
    if end.outcome is not None:
        return
    shortest: float = min(end.travelled / MARGIN**2, END_STEP)
    width, slope = equations.scales.width, 0.0
    if equations.deflated is None:  # a turn can be as tight as either margin is small
        shortest, slope = min(shortest, end.margins.min() / (SHARPEST * width)), end.margins[0]
    # Within the reach of its noise a curve has no course to follow, and steps would only crawl.
    reach = end.noise and float(closed_radius(end.noise, slope, width))
    shortest = max(shortest, min(reach, RESOLUTION), SIMPLE_ERROR)
    stuck = end.step < shortest or len(end.path) > MAX_NODES or _is_circling(equations, end)
    longest = LOCAL if equations.deflated is None else LOCAL / 2
    end.step = min(end.step, longest, max(APPROACH * float(end.ahead.min()), 2 * shortest))
    if watch:
        watch(equations, end, stuck)
    if stuck and end.outcome is None:
        end.outcome = FREE


def _is_circling(equations: Equations, end: End) -> bool:
    """Whether the continuation has slipped on to a loop of its own path. A rare check is enough."""
    if len(end.path) % 64:
        return False
    path = np.array(end.path)
    offsets, segments = offsets_from(path[:-8], path[-3:], equations.periodic)
    return bool((length(offsets) < length(np.diff(path, axis=0))[segments] / 100).all())


def _pass_in_noise(equations: Equations, front: End, back: End) -> bool:
    """Whether one end of a noisy singular curve is about to pass the other, in its noise."""
    noise, outcomes = max(front.noise, back.noise), {front.outcome, back.outcome}
    if equations.deflated is None or not noise or outcomes - {FREE} != {None}:
        return False
    offset = equations.offsets(back.path[-1] - front.path[-1])
    ways = (front, offset), (back, -offset)
    along = min(way @ end.direction for end, way in ways if end.outcome is None)
    if not 0 < along <= 1.5 * (front.step + back.step) or length(offset) > along + LOCAL:
        return False
    return bool(noisy_axis.nodes_in(equations, front.path[-1] + offset[None] / 2, noise).closed[0])


def _head_on(equations: Equations, front: End, back: End) -> float | None:
    """How far ahead of `front` the other end is, if their next steps could meet."""
    if front.outcome is not None or back.outcome is not None or len(front.path) < 3:
        return None
    offset = equations.offsets(back.path[-1] - front.path[-1])
    along, size = float(offset @ front.direction), float(length(offset))
    facing = min(along, float(-offset @ back.direction)) > FACING * size
    return along if facing and SIMPLE_ERROR < size <= 1.5 * (front.step + back.step) else None


def _advance(equations: Equations, ends: list[End], targets: list[End | None]) -> None:
    """Try one step of each end. A target is the other end, if the step should land on it."""
    here = np.array([end.path[-1] for end in ends])
    directions, steps = np.array([end.direction for end in ends]), np.array([e.step for e in ends])
    guesses, normals, leaving = within_range(here, directions, steps, equations.periodic.sum())
    # Drift is judged from the tangent, but the corrector starts nearer, where the curve bends to.
    starts = guesses.copy()
    for n, end in enumerate(ends):
        if end.bending is not None and not leaving[n]:
            starts[n] += end.step**2 * (end.bending[0] + end.step * end.bending[1])
    nodes = equations.correct(starts, normals, steps / 2, within=ASTRAY * steps)
    drifts = np.where(nodes.closed, length(nodes.x - guesses) / steps, np.inf)
    noise = equations.noise(nodes.energies)
    extrapolated = [
        n
        for n, end in enumerate(ends)
        if end.noise and drifts[n] > MAX_DRIFT
        if noisy_axis.extrapolate(equations, nodes, n, end.path, end.step, end.noise)
    ]
    chords = nodes.x - here
    sizes = length(chords) + np.finfo(float).tiny
    margins, tangents = _margins(equations, nodes, chords / sizes[:, None])
    for n in extrapolated:
        way = nodes.x[n] - ends[n].path[0]
        drifts[n], noise[n], tangents[n] = 0.0, ends[n].noise, way / length(way)
    kept = (drifts <= MAX_DRIFT) & _same_curve(equations, ends, nodes)
    kept &= (np.abs(nodes.x[:, ~equations.periodic] - 0.5) <= 0.5 + DOUBLE_ERROR).all(axis=1)
    if equations.deflated is None:  # J can look the same on a curve that crosses this one
        askew = length((directions + tangents) / 2 - chords / sizes[:, None])
        kept &= (askew <= MAX_DRIFT / 2) | (noise > 0) | leaving
    for n, (end, target) in enumerate(zip(ends, targets, strict=True)):
        if not kept[n]:
            # Drift from curvature halves with the step. If it does not, the aim was off.
            if equations.deflated is not None and 0.8 * end.drift < drifts[n] < 1:
                end.direction, drifts[n] = chords[n] / sizes[n], np.inf
            end.step, end.growth, end.drift, end.bending = end.step / 2, 1.0, drifts[n], None
            continue
        if sizes[n] > SIMPLE_ERROR / 10:
            end.path.append(nodes.x[n])
        end.travelled += sizes[n]
        if equations.deflated is None:
            end.bending = None if noise[n] else _bending(chords[n], end.direction, tangents[n])
        with np.errstate(invalid="ignore", divide="ignore"):
            fall = end.margins - margins[n]
            end.ahead = np.where(fall > 0, margins[n] * sizes[n] / fall, np.inf)
        end.margins, end.direction, end.drift = margins[n], tangents[n], np.inf
        end.noise = float(noise[n])
        end.jacobian, end.vectors = nodes.jacobian[n], nodes.vectors[n]
        # No growth straight after a failure, so that an end is found by bisection.
        end.step *= min(end.growth, 0.6 * MAX_DRIFT / max(drifts[n], 1e-9))
        end.growth = 2.0 if end.travelled > LOCAL / 3 else 3.0
        if leaving[n]:
            end.outcome = AT_RANGE
        elif target and _has_met(equations, end, target, sizes[n], nodes.energies[n]):
            end.outcome = target.outcome = CLOSED


def _bending(chord: Array, before: Array, tangent: Array) -> Array | None:
    """Of the cubic with these tangents at the ends of the last step, across the second."""
    along, cosine = float(chord @ tangent), float(before @ tangent)
    if along < DOUBLE_ERROR or cosine < FACING:
        return None
    offset, slope = tangent - chord / along, before / cosine - tangent
    return np.array([(3 * offset + slope) / along, (2 * offset + slope) / along**2])


def within_range(
    here: Array, directions: Array, steps: Array, periodic: int
) -> tuple[Array, Array, Array]:
    """The predictor: guesses, the normals of their planes, and which of them leave the range.

    All but the first `periodic` coordinates run from 0 to 1. A guess stops on their edge.
    """
    guesses = here + steps[:, None] * directions
    outside = np.abs(guesses - 0.5) > 0.5 + DOUBLE_ERROR
    outside[:, :periodic] = False
    if not outside.any():
        return guesses, directions, outside.any(axis=1)
    edges, normals = np.clip(guesses, 0, 1), directions.copy()
    for n in np.flatnonzero(outside.any(axis=1)):
        axes = np.flatnonzero(outside[n])
        distances = np.maximum((edges[n] - here[n])[axes] / directions[n, axes], 0)
        axis = axes[distances.argmin()]
        guesses[n], normals[n] = (
            here[n] + distances.min() * directions[n],
            np.eye(len(here[n]))[axis],
        )
        guesses[n, axis] = edges[n, axis]
    return guesses, normals, outside.any(axis=1)


def _margins(equations: Equations, nodes: Nodes, chords: Array) -> tuple[Array, Array]:
    """(points, 2) as in `End`, and the tangents that point along the unit `chords`."""
    _, singular, right = np.linalg.svd(nodes.jacobian, full_matrices=False)
    rank, isolation = equations.rank, equations.cluster.isolation(nodes.energies)
    slope = singular[:, rank - 1] if rank else np.full(len(chords), np.inf)
    if equations.deflated is None:
        tangents = right[:, -1]
        chords = tangents * np.copysign(1, (tangents * chords).sum(axis=1))[:, None]
    return np.column_stack([slope, isolation]), chords


def _same_curve(equations: Equations, ends: list[End], nodes: Nodes) -> Array:
    """Whether J at each new node continues J at the last."""
    if equations.deflated is not None:
        return np.ones(len(ends), bool)
    cluster, rank = equations.cluster, equations.rank
    before = np.array([end.jacobian for end in ends])
    blocks = cluster.blocks(nodes.jacobian.swapaxes(1, 2))
    after = cluster.components(aligned(blocks, nodes.vectors, np.array([e.vectors for e in ends])))
    left, singular, right = np.linalg.svd(before, full_matrices=False)
    ratio = right[:, :rank] @ after @ (left[:, :, :rank] / (singular[:, None, :rank] + 1e-300))
    ratio[~np.isfinite(ratio)] = 0
    return np.linalg.eigvals(ratio).real.min(axis=1) > LEAST_RATIO


def _has_met(equations: Equations, end: End, other: End, step: float, energies: Array) -> bool:
    apart = length(equations.offsets(end.path[-1] - other.path[-1]))
    if equations.deflated is not None:
        return bool(apart <= max(MAX_DRIFT * step, END_STEP))
    loose = max(float(equations.cluster.gap(energies)), TIGHT * equations.scales.width)
    return bool(apart <= closed_radius(4 * loose, end.margins[0]) + SIMPLE_ERROR)


def _joined(equations: Equations, front: End, back: End) -> tuple[Array, tuple[int, int]]:
    x = np.array(back.path[:0:-1] + front.path)
    if front.outcome == CLOSED:
        x[-1] = x[0] + np.rint(x[-1] - x[0]) * equations.periodic
    assert front.outcome is not None and back.outcome is not None
    return x, (back.outcome, front.outcome)


def filled(equations: Equations, x: Array, counts: Array, fixed: Array) -> Nodes:
    """The curve with each segment cut into `counts` parts, and every node corrected.

    That is to rounding, or to the curve's noise. Nodes marked `fixed` stay where they are, and any
    that the corrector loses are left out, unless noise makes them as good uncorrected.
    """
    segment = np.r_[np.repeat(np.arange(len(counts)), counts), len(counts) - 1]
    share = np.r_[np.concatenate([np.arange(count) / count for count in counts]), 1.0]
    chords = np.diff(x, axis=0)[segment]
    guesses, sizes = x[segment] + share[:, None] * chords, length(chords)
    if equations.deflated is None:
        guesses += _bulges(x, segment, share)
    stays = np.r_[(share[:-1] == 0) & fixed[segment[:-1]], fixed[-1]]
    steps = np.where(stays, 0.0, MAX_DRIFT * sizes)
    nodes = equations.correct(guesses, chords / (sizes[:, None] + 1e-300), steps, polish=True)
    kept = stays | (nodes.closed & (length(nodes.x - guesses) <= 2 * MAX_DRIFT * sizes))
    lost, noise = np.flatnonzero(~kept), equations.noise(nodes.energies[kept]).max(initial=0)
    if equations.deflated is not None and noise and len(lost):
        kept[lost] = noisy_axis.replace_lost(equations, nodes, lost, guesses[lost], noise)
    kept[[0, -1]] = True
    return Nodes(*(part[kept] for part in nodes))


def _bulges(x: Array, segment: Array, share: Array) -> Array:
    """How far a smooth curve through the nodes x lies from these shares of its segments."""
    if len(x) < 3:
        return np.zeros((len(share), x.shape[1]))
    sizes = length(np.diff(x, axis=0))[:, None] + SIMPLE_ERROR
    halves = np.diff(np.diff(x, axis=0) / sizes, axis=0) / (sizes[:-1] + sizes[1:])
    halves = np.vstack([halves[:1], halves, halves[-1:]])  # of the curvature at each node
    share = share[:, None]
    mean = (halves[segment] * (2 - share) + halves[segment + 1] * (1 + share)) / 3
    return mean * sizes[segment] ** 2 * share * (share - 1)


def offsets_from(polyline: Array, x: Array, periodic: Array | bool = True) -> tuple[Array, Array]:
    """The shortest vector from each row of x to a polyline (nodes, D), and that segment's index."""
    nodes = polyline.T.copy()  # the short axis goes first, as in `separations`
    starts, chords = nodes[:, None, :-1] - x.T[:, :, None], nodes[:, 1:] - nodes[:, :-1]
    starts -= np.rint(starts) * np.reshape(periodic, (-1, 1, 1))
    shares = np.einsum("dps,ds->ps", starts, chords / -((chords**2).sum(axis=0) + 1e-300))
    offsets = starts + np.minimum(np.maximum(shares, 0), 1) * chords[:, None]
    nearest = np.einsum("dps,dps->ps", offsets, offsets).argmin(axis=1)
    return offsets[:, np.arange(len(x)), nearest].T, nearest
