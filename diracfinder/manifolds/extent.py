"""Measures how a closed gap extends from a touching: not at all, along a curve, or more widely.

Round a point of order n, or across a line of that order, the gap grows as the nth power of the
distance, however slowly. On a surface or in a region it does not grow. So the dimension is told by
that growth, and not by how wide the set is at gap_tol.
"""

import numpy as np

from diracfinder.arrays import Array, lattice_points, length, nearest_image
from diracfinder.manifolds.sheets import Sheet
from diracfinder.scales import LADDER, LOCAL, MARGIN, NULL, SIMPLE_ERROR, SPACING
from diracfinder.solvers.cone import singular_directions
from diracfinder.solvers.continuation import AT_RANGE, FREE
from diracfinder.solvers.corrector import Equations
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.profile import both_ways, gaps_at, lowest_gaps
from diracfinder.solvers.target import Cluster, Family

# A direction of J is steep, and needs no probe, above this share of the largest slope.
STEEP = 0.2
# Across a singular line the gap grows with a power of 2 or more; across noise, of 1 at most.
GROWS = 1.4
# The closed set of a point fades out: this much farther along, the gap is below so many times
# gap_tol, for any order up to 15. Where a line ends, another band has cut it off, and the gap
# leaps.
BEYOND, FADES = 0.25, 30.0
# The floor of a curved trough may lie this share of a chord's length from the chord.
SAG = 0.02


def closed_direction(
    family: Family, x: Array, cluster: Cluster, gap: Gap
) -> tuple[Array | None, float]:
    """The offset of the farthest probe at which the gap stayed closed, and that probe's step.

    `cluster` holds the bands next to the gap.
    """
    (energies,), _, slopes = family.sample(x[None], cluster.rows)
    (singular,), (right,) = singular_directions(cluster, slopes[..., cluster.rows])
    tolerance = gap.scales.gap_tol
    steep = singular > max(STEEP * singular[0], gap.curvature * SPACING)
    crowded = cluster.isolation(energies) < singular[0] * SPACING
    soft = right if crowded else right[min(steep.sum(), len(right) - 1) :]
    reach = max(SIMPLE_ERROR, tolerance / max(singular[0], gap.scales.width * SPACING, 1e-300))
    count = max(1, int(np.log(SPACING / reach) / np.log(LADDER)) + 1)
    distances = SPACING / LADDER ** np.arange(count)[::-1]
    gaps, ends = lowest_gaps(family, x, both_ways(distances, soft), cluster, gap.scales)
    gaps, ends = gaps.reshape(count, -1), ends.reshape(count, -1, len(x)) - x
    # A probe counts only if the shorter ones in its direction stayed closed too.
    reached = np.logical_and.accumulate(gaps <= tolerance).sum(axis=0)
    if not reached.any():
        return None, float(distances[0])
    level = reached.max() - 1
    best = np.where(reached > level, gaps[level], np.inf).argmin()
    return ends[level, best], float(distances[level])


def all_round(dimension: int, sparse: bool = False) -> Array:
    """Unit vectors to the faces, corners and, unless `sparse`, edges of a slightly turned cube."""
    directions = lattice_points((0.0, -1.0, 1.0), dimension)[1:]
    if sparse:
        directions = directions[np.isin(np.abs(directions).sum(axis=1), (1, dimension))]
    twist = 0.2 * np.sin(np.arange(dimension**2)).reshape(dimension, -1)
    return directions @ np.linalg.qr(np.eye(dimension) + twist)[0] / length(directions)[:, None]


def extends_sideways(equations: Equations, x: Array, direction: Array, step: float) -> bool:
    """Whether the closed set, known along `direction` for `step`, also extends sideways from x."""
    family, cluster, scales = equations.family, equations.cluster, equations.scales
    (jacobian,) = cluster.jacobian(family.sample(x[None], cluster.rows).slopes)
    steep = np.linalg.svd(jacobian)[2][: equations.rank]
    sideways = np.linalg.svd(np.vstack([steep, direction]))[2][equations.rank + 1 :]
    distances = np.array([step / 2, LOCAL, 2 * LOCAL])
    offsets = both_ways(distances, sideways)
    floor = NULL * scales.width
    if equations.rank:  # a surface curves away from a straight probe
        gaps, ends = lowest_gaps(
            family, x, offsets, cluster, scales._replace(gap_tol=floor), equations.rank
        )
        # A probe that slid along the curve has only found the curve again, where it bends.
        gaps[np.abs((ends - x) @ direction) > length(offsets) / 2] = np.inf
    else:
        gaps = gaps_at(family, x + offsets, cluster)
    near, middle, far = gaps
    level = (far <= 2**GROWS * middle + floor).any(axis=0)
    level &= (middle <= (distances[1] / distances[0]) ** GROWS * near + floor).all(axis=0)
    wide = (np.maximum(middle, far) <= scales.gap_tol).all(axis=0) & level
    if equations.rank:
        return bool(((near <= floor).all(axis=0) | wide).any())
    # A flat band's edge is no power law; a point of very high order has a rim within LOCAL.
    return bool(((np.maximum(near, middle) <= floor).any(axis=0) | wide).any())


def is_one_point(equations: Equations, x: Array, ends: tuple[int, int]) -> bool:
    """Whether a curve with these ends only fills the closed set round one point."""
    family, cluster, scales = equations.family, equations.cluster, equations.scales
    size, half = length(np.ptp(x, axis=0)), (x[-1] - x[0]) / 2
    if size > 2 * LOCAL:
        return False
    if (
        ends[0] == ends[1] not in (FREE, AT_RANGE) and length(half) < size / 4
    ):  # a loop must have an open inside
        # A continuation that falls back into its own junction has only been to the rim of the
        # closed set.
        closed = scales.gap_tol * (FADES if ends[0] >= 0 else 1)
        return _gap_inside(family, x, cluster, scales) <= closed
    if len(x) < 3 or not length(half):
        return True
    if FREE not in ends:
        return False
    offsets = (1 + BEYOND) * np.array([-half, half])[np.equal(ends, FREE)]
    gaps, _ = lowest_gaps(family, x[0] + half, offsets, cluster, scales)
    return bool(gaps.min() <= FADES * scales.gap_tol)


def is_filled_point(family: Family, sheet: Sheet, gap: Gap) -> bool:
    """Whether a sheet is only one wide point: small, filled, and not flat to rounding."""
    x = sheet.x[0] + nearest_image(sheet.x - sheet.x[0])
    return bool(
        np.ptp(x, axis=0).max() <= 2 * LOCAL
        and np.median(sheet.gap) > gap.scales.gap_tol / FADES
        and _gap_inside(family, x, gap.cluster, gap.scales) <= gap.scales.gap_tol
    )


def _gap_inside(family: Family, x: Array, cluster: Cluster, scales: Scales) -> float:
    """The gap on the trough's floor at the middle of these samples."""
    middle, size = x.mean(axis=0)[None], float(length(np.ptp(x, axis=0)))
    floor = newton(family, middle, cluster, scales, SAG * size, polish=False, max_steps=2, rank=1)
    return float(cluster.gap(floor.energies[0]))


def thickness(equations: Equations, x: Array) -> float:
    """How far from the axis x of a singular line its gap stays nearly closed."""
    places = np.arange(1, 8, 2) * (len(x) - 1) // 8
    sideways = np.linalg.svd((x[places + 1] - x[places])[:, None])[2][:, 1:]
    reached = 0.0
    for radius in LOCAL / np.array([12, 6, 4, 2, 1.4, 1]):
        probes = x[places, None] + radius * np.array([sideways, -sideways])
        gaps = gaps_at(equations.family, probes, equations.cluster)
        if (gaps <= MARGIN * equations.scales.gap_tol).mean() <= 0.25:
            break
        reached = float(radius)
    return reached
