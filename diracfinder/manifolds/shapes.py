"""The shape of the connected set, round a touching, on which the gap counts as closed."""

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.bloch.bands import Bands
from diracfinder.iteration.cone import singular_directions, valley_gaps
from diracfinder.iteration.continuation import Node, Walker, lies_on
from diracfinder.manifolds.lines import (
    LINE_STEP,
    SMALLEST,
    THICK,
    THICKEST,
    is_centred,
    line_walker,
    thickness,
)
from diracfinder.manifolds.samples import Shape, facts, polished
from diracfinder.manifolds.sheets import SHEET_STEP, flood, is_broad
from diracfinder.planning.plan import Gap

# A set that is shorter than this, and whose gap rises smoothly towards its ends, is a point.
# It is several times the blur of a semi-Dirac point of a material at the default gap_tol.
COMPACT = 0.02
# A short set is still a line if its gap stays below this share of gap_tol right to its ends.
ABRUPT = 0.03
# Probes for a way out of a touching are spaced by this factor in distance.
PROBE_RATIO = 6.0
# A direction of J is stiff, and needs no probe, above this share of the largest slope.
STIFF = 0.2
# A surface that gets fewer samples than this is small, and is sampled again more finely.
FEW_SAMPLES = 20
# No line of a sensible model is this long; it bounds a walk that fails to see its own start.
MAX_NODES = 20_000


def examine(bands: Bands, starts: Array, gap: Gap, lines: list[Array]) -> Shape:
    """The piece through the one row of `starts`. A line stops where it joins one of `lines`."""
    tolerance, walker = gap.scales.gap_tol, line_walker(bands, gap)
    origin, radius = starts[0], 0.0
    # A walk can stall in the blunt end of a thick line, so a long way out earns a second one.
    for _ in range(2):
        sample = bands.sample(origin[None], gap.cluster.rows)
        first = Node(origin, sample.energies[0], gap.cluster.jacobian(sample.slopes)[0])
        way_out, step = _way_out(bands, first, sample.slopes[..., gap.cluster.rows], gap)
        if way_out is None:
            return _point(max(radius, step))
        start, direction = _on_axis(walker, first, way_out / length(way_out), step)
        nodes, closed = walker.trace(
            start, direction, step, lambda half: bool(length(half[-1].x - half[0].x) > COMPACT)
        )
        x = np.array([node.x for node in nodes])
        small = length(np.ptp(x, axis=0)) <= COMPACT
        if not small or _is_hollow(bands, nodes, closed, step, gap):
            break
        origin, radius = origin + way_out, max(radius, step, float(length(x - starts).max()))
        if step < LINE_STEP / 2:
            return _point(radius)
    else:
        return _point(radius)

    # A surface is sharp across, and shows at once. Anything else must be broader than a thick line.
    spacing = float(length(np.diff(x, axis=0)).max())
    sharp = bands.dimension == 3 and np.linalg.norm(first.jacobian, 2) * spacing > THICK * tolerance
    if bands.dimension == 1 or is_broad(bands, x, spacing if sharp or small else THICKEST, gap):
        sheet = flood(bands, start.x, gap, spacing if small else SHEET_STEP[bands.dimension])
        if len(sheet.x) < FEW_SAMPLES:
            sheet = flood(bands, start.x, gap, spacing)
        # Where it will not grow, the probes only met other lines.
        if bands.dimension == 1 or len(sheet.x) > 2**bands.dimension:
            return sheet

    # Centring can fail near the end of a thick line, so start again from where it worked.
    if (axis := [n for n, node in enumerate(nodes[:-1]) if is_centred(node)]) and not closed:
        middle = axis[len(axis) // 2]
        start, chord = nodes[middle], x[middle + 1] - x[middle]
        direction, step = chord / length(chord), float(length(chord))
    if not closed and (axis or length(x[[0, -1]] - start.x).max() > COMPACT):
        nodes, closed = walker.trace(start, direction, step, lambda half: _has_joined(half, lines))
    return _line(bands, nodes, closed, gap)


def mirror_image(bands: Bands, line: Shape, gap: Gap) -> Shape | None:
    """The line at -k, if the bands there show that time reversal or inversion makes one.

    Checking its samples all at once costs a tenth of walking it.
    """
    energies = bands.energies(-line.x)
    if np.abs(gap.cluster.energy(energies) - line.energy).max() > THICK * gap.scales.gap_tol:
        return None
    gaps = gap.cluster.gap(energies)
    # An end lies where the gap reaches gap_tol, so noise may move it inwards by a little.
    closed = np.flatnonzero(gaps <= gap.scales.gap_tol)
    if len(closed) < 2 or np.ptp(closed) >= len(closed):
        return None
    lost = length(line.x[[0, -1]] - line.x[closed[[0, -1]]]).max()
    if lost > (0 if line.closed[0] else LINE_STEP / 4):
        return None
    energy = gap.cluster.energy(energies)
    return line._replace(x=-line.x[closed], energy=energy[closed], gap=gaps[closed])


def _on_axis(walker: Walker, start: Node, direction: Array, step: float) -> tuple[Node, Array]:
    """A walk must begin on the axis of a thick line, and aim along it."""
    start = walker.correct(start.x, direction, LINE_STEP, start) or start
    for sense in (1, -1):
        if ahead := walker.correct(start.x + sense * step * direction, direction, step, start):
            return start, sense * (ahead.x - start.x) / length(ahead.x - start.x)
    return start, direction


def _is_hollow(bands: Bands, nodes: list[Node], closed: bool, step: float, gap: Gap) -> bool:
    """Whether a short walk followed a true ring or line, and not the blur round one point."""
    x, tolerance = np.array([node.x for node in nodes]), gap.scales.gap_tol
    if closed:
        return bool(gap.cluster.gap(bands.energies(x.mean(axis=0)[None]))[0] > tolerance)
    highest = max(gap.cluster.gap(node.energies) for node in nodes)
    return bool(length(np.ptp(x, axis=0)) > step and highest < ABRUPT * tolerance)


def _has_joined(half: list[Node], lines: list[Array]) -> bool:
    """Whether a walk now runs along a known line, or along its own earlier part."""
    own = [np.array([node.x for node in half[:-6]])] if len(half) % 16 == 15 else []
    if (
        len(half) < 4 or len(half) % 4 < 3
    ):  # a few nodes of overlap cost less than looking at every step
        return False
    return len(half) > MAX_NODES or any(
        all(lies_on(line, node.x) for node in half[-3:]) for line in lines + own
    )


def _line(bands: Bands, nodes: list[Node], closed: bool, gap: Gap) -> Shape:
    x, centred = np.array([node.x for node in nodes]), np.array(list(map(is_centred, nodes)))
    tangents = np.gradient(x, axis=0)
    max_step = np.where(centred, 0, LINE_STEP / 20)
    samples, energy, gaps = polished(bands, x, gap, max_step, tangents / length(tangents)[:, None])
    if closed:
        samples[-1] = samples[0] + np.rint(x[-1] - x[0])
    return Shape(
        samples, energy, gaps, *facts(1, closed, LINE_STEP, thickness(bands, x[centred], x, gap))
    )


def _point(radius: float) -> Shape:
    return Shape(np.zeros(0), np.zeros(0), np.zeros(0), *facts(0, False, radius))


def _way_out(bands: Bands, start: Node, blocks: Array, gap: Gap) -> tuple[Array | None, float]:
    """The offset of the farthest probe at which the gap stayed closed, and that probe's step."""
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
    return ends[ring, best], float(distances[ring])
