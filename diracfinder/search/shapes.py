"""The shape of the connected set, round a touching, on which the gap counts as closed."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, grid_indices, length
from diracfinder.bloch.bands import Bands
from diracfinder.iteration.cone import singular_directions, valley_gaps
from diracfinder.iteration.continuation import Node, Walker, lies_on
from diracfinder.iteration.newton import NULL_SLOPE, newton
from diracfinder.iteration.target import expand
from diracfinder.search.cells import Level
from diracfinder.search.plan import Gap

# Longest step along a line, in reduced k. With the corrector's drift, samples stay within 0.01.
LINE_STEP = 0.009
# A set that is shorter than this, and whose gap rises smoothly towards its ends, is a point.
# It is several times the blur of a semi-Dirac point of a material at the default gap_tol.
COMPACT = 0.02
# A short set is still a line if its gap stays below this share of gap_tol right to its ends.
ABRUPT = 0.03
# Ends are found to this share of the length, and never worse than to the step beside it.
END_SHARE, END_STEP = 0.01, 2e-4
# No ring smaller than this can be told from a point: its interior gap is rounding.
SMALLEST = 1e-9
# Probes for a way out of a touching are spaced by this factor in distance.
PROBE_RATIO = 6.0
# A direction of J is stiff, and needs no probe, above this share of the largest slope.
STIFF = 0.2
# A line is thick if its slope squared is below this many times gap_tol × curvature. Strands with
# no open gap between them have a factor below 2.
THICK = 10.0
# Samples of a surface are this far apart, by dimension of the zone.
SHEET_STEP = {1: 1 / 128, 2: 1 / 64, 3: 1 / 24}
# Steps that take a sample from gap_tol to rounding, at quadratic convergence.
POLISH = 3
# No line of a sensible model is this long; it bounds a walk that fails to see its own start.
MAX_NODES = 20_000


class Shape(NamedTuple):
    """Samples of a piece of the set. Its facts are arrays of one entry, to suit a task."""

    x: Array  # (samples, d); in order, and continuous across the zone boundary, for a line
    energy: Array
    gap: Array
    dimension: Array  # 0 for a point
    closed: Array
    radius: Array  # of a point; for the others, the spacing of the samples


def examine(bands: Bands, starts: Array, gap: Gap, lines: list[Array]) -> Shape:
    """The piece through the one row of `starts`. A line stops where it joins one of `lines`."""
    cluster, tolerance = gap.cluster, gap.scales.gap_tol
    sample = bands.sample(starts, cluster.rows)
    start = Node(starts[0], sample.energies[0], cluster.jacobian(sample.slopes)[0])
    direction, step = _way_out(bands, start, sample.slopes[..., cluster.rows], gap)
    if direction is None:
        return _point(step)

    walker = _line_walker(bands, gap)
    # The walk must begin on the axis of a thick line, and aim along it.
    start = walker.correct(start.x, direction, LINE_STEP, start) or start
    for sense in (1, -1):
        if ahead := walker.correct(start.x + sense * step * direction, direction, step, start):
            direction = sense * (ahead.x - start.x) / length(ahead.x - start.x)
            break
    nodes, closed = walker.trace(
        start, direction, step, lambda half: bool(length(half[-1].x - start.x) > COMPACT)
    )
    x = np.array([node.x for node in nodes])
    extent = float(length(np.ptp(x, axis=0)))
    if extent <= COMPACT:
        if closed:
            hollow = cluster.gap(bands.energies(x.mean(axis=0)[None]))[0] > tolerance
        else:
            highest = max(cluster.gap(node.energies) for node in nodes)
            hollow = extent > step and highest < ABRUPT * tolerance
        if not hollow:
            return _point(max(step, float(length(x - start.x).max())))
    spacing = float(length(np.diff(x, axis=0)).max())
    if bands.dimension == 1 or _is_broad(bands, x, spacing, gap):
        return flood(bands, start.x, gap, SHEET_STEP[bands.dimension] if extent > COMPACT else spacing)

    def has_joined(half: list[Node]) -> bool:
        own = [np.array([node.x for node in half[:-6]])] if len(half) % 16 == 15 else []
        return len(half) > MAX_NODES or any(
            len(half) > 3 and all(lies_on(line, node.x) for node in half[-3:]) for line in lines + own
        )

    if not closed and length(x[[0, -1]] - start.x).max() > COMPACT:
        nodes, closed = walker.trace(start, direction, step, has_joined)
    x = np.array([node.x for node in nodes])
    tangents = np.gradient(x, axis=0)
    reach = np.array([node.jacobian.any() for node in nodes]) * LINE_STEP / 20
    line = _polished(bands, x, gap, reach, tangents / length(tangents)[:, None])
    if closed:
        line[0][-1] = line[0][0] + np.rint(x[-1] - x[0])
    return Shape(*line, *_facts(1, closed, LINE_STEP))


def _facts(dimension: int, closed: bool, radius: float) -> tuple[Array, Array, Array]:
    return np.array([dimension]), np.array([closed]), np.array([radius])


def _point(radius: float) -> Shape:
    return Shape(np.zeros(0), np.zeros(0), np.zeros(0), *_facts(0, False, radius))


def _polished(
    bands: Bands, x: Array, gap: Gap, reach: float | Array, normals: Array | None = None
) -> tuple[Array, Array, Array]:
    """Samples moved from anywhere below gap_tol to the valley floor, with energies and gaps."""
    cluster, exact = gap.cluster, gap.scales._replace(gap_tol=NULL_SLOPE * gap.scales.width)
    runs = newton(bands, x, cluster, exact, reach, normals=normals, polish=False, max_steps=POLISH)
    return runs.x, cluster.energy(runs.energies), cluster.gap(runs.energies)


def _way_out(bands: Bands, start: Node, blocks: Array, gap: Gap) -> tuple[Array | None, float]:
    """The direction in which the gap stays closed farthest, and a step that is safe along it."""
    (singular,), (right,) = singular_directions(gap.cluster, blocks)
    tolerance = gap.scales.gap_tol
    stiff = singular > max(STIFF * singular[0], gap.curvature * LINE_STEP)
    crowded = gap.cluster.isolation(start.energies) < singular[0] * LINE_STEP
    soft = right if crowded else right[min(stiff.sum(), len(right) - 1) :]
    directions = np.vstack([soft, -soft])
    blur = max(SMALLEST, tolerance / max(singular[0], gap.scales.width * LINE_STEP, 1e-300))
    longest = LINE_STEP / float(gap.distance(directions).max())
    count = max(1, int(np.log(longest / blur) / np.log(PROBE_RATIO)) + 1)
    distances = longest / PROBE_RATIO ** np.arange(count)[::-1]
    offsets = (distances[:, None, None] * directions).reshape(-1, bands.dimension)
    gaps, ends = valley_gaps(bands, start.x, offsets, gap.cluster, gap.scales)
    gaps, ends = gaps.reshape(count, -1), ends.reshape(count, len(directions), -1) - start.x
    # A probe counts only if the shorter ones in its direction stayed closed too.
    reached = np.logical_and.accumulate(gaps <= tolerance).sum(axis=0)
    if not reached.any():
        return None, float(distances[0])
    ring = reached.max() - 1
    best = np.where(reached > ring, gaps[ring], np.inf).argmin()
    return ends[ring, best] / length(ends[ring, best]), float(distances[ring])


def _line_walker(bands: Bands, gap: Gap) -> Walker:
    cluster = gap.cluster

    def correct(guess: Array, normal: Array, step: float, _: Node) -> Node | None:
        run = newton(
            bands, guess[None], cluster, gap.scales, step / 2, normals=normal[None], polish=False
        )
        node = Node(run.x[0], run.energies[0], cluster.components(run.blocks[0]).T)
        closed = cluster.gap(node.energies) <= gap.scales.gap_tol
        if not (closed and gap.in_window(cluster.energy(node.energies))):
            return None
        return _centred(bands, node, normal, gap) or node

    return Walker(
        correct,
        longest=lambda direction: LINE_STEP / float(gap.distance(direction)),
        shortest=lambda travelled: max(SMALLEST, min(END_SHARE * travelled, END_STEP)),
        periodic=np.ones(bands.dimension, bool),
    )


def _centred(bands: Bands, node: Node, normal: Array, gap: Gap) -> Node | None:
    """The middle of a thick line's cross-section; None where the line is sharp.

    Noise splits a quadratic line into strands that wander and rejoin inside one tube of closed
    gap. The tube's axis is where J vanishes, so this minimises |F|² + w²|J|², with w the tube's
    radius. The node gets no Jacobian, since that would point along a strand.
    """
    cluster, tolerance = gap.cluster, gap.scales.gap_tol
    across = np.linalg.svd(normal[None])[2][1:].T
    slope = np.linalg.svd(node.jacobian @ across, compute_uv=False).min(initial=np.inf)
    if slope**2 > THICK * tolerance * (gap.curvature + gap.scales.width):
        return None
    _, (target,), (jacobian,), (curvature,) = expand(bands, node.x[None], cluster)
    jacobian = jacobian @ across
    curvature = (across.T @ curvature @ across).reshape(-1, across.shape[1])
    bending = float(np.linalg.norm(curvature, 2))
    if slope**2 >= THICK * tolerance * bending:
        return None
    radius = np.sqrt(THICK * tolerance / bending)
    shift = -np.linalg.lstsq(
        np.vstack([jacobian, radius * curvature]), np.r_[target, radius * jacobian.ravel()], rcond=1e-3
    )[0]
    x = node.x + across @ shift
    energies = bands.energies(x[None])[0]
    return Node(x, energies, 0 * node.jacobian) if cluster.gap(energies) <= tolerance else None


def _is_broad(bands: Bands, x: Array, spacing: float, gap: Gap) -> bool:
    """Whether the set also extends sideways from the curve x. A crossing shows at one place only."""
    places = [len(x) // 4, len(x) // 2, min(3 * len(x) // 4, len(x) - 2)]
    broad = 0
    for place in (min(place, len(x) - 2) for place in places):
        sideways = np.linalg.svd((x[place + 1] - x[place])[None])[2][1:]
        offsets = spacing * np.vstack([sideways, -sideways])
        gaps, ends = valley_gaps(bands, x[place], offsets, gap.cluster, gap.scales)
        chord = (x[place + 1] - x[place]) / length(x[place + 1] - x[place])
        # A probe that slid along the curve has only found the curve again, where it bends.
        closed = (gaps <= gap.scales.gap_tol) & (np.abs((ends - x[place]) @ chord) < spacing / 2)
        broad += bool(closed.reshape(2, -1).all(axis=0).any())
    return broad > 1


def flood(bands: Bands, start: Array, gap: Gap, spacing: float) -> Shape:
    """A surface or region, grown from `start` through boxes of about this side."""
    cluster, dimension = gap.cluster, bands.dimension
    boxes = Level(np.full(dimension, int(np.ceil(1 / spacing))))
    side = 1 / boxes.counts[0]
    around = grid_indices((3,) * dimension) - 1
    frontier, seen = np.zeros((1, dimension), int), boxes.keys(np.zeros((1, dimension), int))
    found: list[Array] = []
    while len(frontier):
        centres = start + side * frontier
        runs = newton(bands, centres, cluster, gap.scales, side, polish=False, max_steps=12)
        energy, gaps = cluster.energy(runs.energies), cluster.gap(runs.energies)
        moved = np.abs(runs.x - centres).max(axis=1)
        kept = (gaps <= gap.scales.gap_tol) & (moved <= 0.75 * side) & gap.in_window(energy)
        if dimension == 3:  # a line that pierces a surface is stiff in two directions, not one
            singular = singular_directions(cluster, runs.blocks)[0]
            kept &= singular[:, 1] < np.maximum(singular[:, 0] / 1e3, gap.scales.gap_tol / side)
        kept[0] |= not found
        found.append(runs.x[kept])
        beside = (frontier[kept, None] + around).reshape(-1, dimension)
        keys, first = np.unique(boxes.keys(beside), return_index=True)
        fresh = ~np.isin(keys, seen)
        frontier, seen = beside[first[fresh]], np.concatenate([seen, keys[fresh]])
    x, energy, gaps = _polished(bands, np.concatenate(found), gap, side / 20)
    # Only a solid region is closed a little way off its samples in every direction.
    nudge = side / 4 * np.vstack([np.eye(dimension), -np.eye(dimension)])
    inside = x[np.arange(8) * len(x) // 8, None] + nudge
    nudged = cluster.gap(bands.energies(inside.reshape(-1, dimension))).reshape(8, -1)
    solid = dimension < 3 or (nudged <= gap.scales.gap_tol).all(axis=1).any()
    return Shape(x, energy, gaps, *_facts(dimension if solid else 2, False, side))


def whole_zone(bands: Bands, gap: Gap) -> Shape:
    """Samples of a gap that is closed everywhere."""
    count = round(1 / SHEET_STEP[bands.dimension])
    x = grid_indices((count,) * bands.dimension) / count
    energies = bands.energies(x)
    energy = gap.cluster.energy(energies)
    kept = gap.in_window(energy)
    facts = _facts(bands.dimension, bool(kept.all()), 1 / count)
    return Shape(x[kept], energy[kept], gap.cluster.gap(energies)[kept], *facts)
