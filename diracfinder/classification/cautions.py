"""Flags on verdicts that a modest change of gap_tol would alter."""

import numpy as np

from diracfinder.arrays import Array
from diracfinder.scales import LOCAL, MARGIN
from diracfinder.search.features import COMPACT, Features, Touching
from diracfinder.solvers.cone import rises_linearly, singular_directions
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.profile import lowest_gaps
from diracfinder.symmetry.group import classes_of

# A trough that stays below this share of the steep direction's rise looks like a line broken by
# noise, however far above gap_tol it is. The trough of a semi-Dirac point is 30 times higher.
BROKEN_LINE = 1e-3
# A power of the distance between that of a semi-Dirac point and that of a triple Weyl point.
STEEP = 2.5
# Ends of a line lie where the gap reaches gap_tol, so its typical gap leaves the top quarter out.
TYPICAL = 0.75


def touching_cautions(features: Features) -> list[str | None]:
    """For each of `features.points`, why its kind or multiplicity is not firm, if it is not."""
    points, scales = features.points, features.gap.scales
    slopes = np.zeros((len(points), len(points[0].x)))
    for cluster in {point.cluster for point in points}:
        alike = [n for n, point in enumerate(points) if point.cluster == cluster]
        slopes[alike] = singular_directions(cluster, np.array([points[n].blocks for n in alike]))[0]
    line_like = np.maximum(scales.gap_tol * MARGIN, BROKEN_LINE * slopes[:, 0] * COMPACT)
    is_soft = slopes[:, -1] * COMPACT < MARGIN * line_like
    cautions: list[str | None] = [None] * len(points)
    if slopes.shape[1] > 1 and len(soft := np.flatnonzero(is_soft)):
        # Partners by exact symmetry have the same trough.
        x, radii = np.array([points[n].x for n in soft]), np.array([points[n].radius for n in soft])
        twins = classes_of(features.group.exact_part.partners(x, radii / 4))
        firsts, twins = np.unique(soft[twins], return_inverse=True)
        troughs = _troughs(features, [points[n] for n in firsts], slopes[firsts, 0])
        for n, gaps in zip(soft, troughs[twins], strict=True):
            cautions[n] = _line_caution(points[n], gaps, line_like[n], scales.gap_tol)
    return [
        caution or _point_caution(features, point, slope)
        for caution, point, slope in zip(cautions, points, slopes[:, -1], strict=True)
    ]


def _troughs(features: Features, points: list[Touching], steepest: Array) -> Array:
    """(points, 6): the gap at three distances along each one's softest direction, both ways."""
    pair, scales = features.gap.cluster, features.gap.scales
    # A point with no slope at all has a wide closed set, and only beyond that would be a line.
    spacing = np.where(steepest * COMPACT < scales.gap_tol, LOCAL / 3, COMPACT / 5)
    steps = np.array([point.soft_direction for point in points]) * spacing[:, None]
    offsets = np.kron(steps, [[1], [2], [3], [-1], [-2], [-3]])
    x = np.repeat([point.x for point in points], 6, axis=0)
    return lowest_gaps(features.runner.bands, x, offsets, pair, scales)[0].reshape(-1, 6)


def _line_caution(point: Touching, gaps: Array, line_like: float, gap_tol: float) -> str | None:
    if gaps.max() <= gap_tol:
        return "the gap stays closed nearby, in a shape that could not be traced"
    # Noise on a broken line does not grow as a high power, as the gap of a multiple point does.
    grows = not point.linear and (gaps[2::3] > 3**STEEP * gaps[::3]).all()
    if gaps.max() < (gap_tol * MARGIN if grows else line_like):
        return f"so soft that gap_tol = {_above(gaps.max())} would make it part of a line"
    return None


def _point_caution(features: Features, point: Touching, slope: float) -> str | None:
    bands, pair, scales = features.runner.bands, features.gap.cluster, features.gap.scales
    larger, smaller = scales.gap_tol * MARGIN, scales.gap_tol / MARGIN
    if point.linear and not point.firm:
        return f"so soft that gap_tol = {larger:.1g} would make it degenerate, or merge it"
    splitting = np.diff(point.energies[point.cluster.rows]).max()
    if splitting > smaller:
        parts = "it into cones" if point.cluster == pair and not point.linear else "its bands"
        return f"split by {splitting:.1g}, so a gap_tol below that would open it or part {parts}"
    if (isolation := point.cluster.isolation(point.energies)) < larger:
        return f"so near another band that gap_tol = {_above(isolation)} would add that band to it"
    if not point.linear and point.cluster == pair:
        cone = point.x[None], np.array([slope]), point.soft_direction[None]
        if rises_linearly(bands, *cone, pair, scales._replace(gap_tol=smaller))[0]:
            return f"gap_tol = {smaller:.1g} would resolve it into separate cones"
    return None


def minimum_caution(gap: Gap, depth: float, extended: bool) -> str | None:
    """The same for an avoided crossing with this gap."""
    if depth <= gap.scales.gap_tol * MARGIN:
        return f"so narrow that gap_tol = {_above(depth)} would make it a touching"
    return "one point of a valley along which the gap is constant" if extended else None


def manifold_caution(gap: Gap, gaps: Array) -> str | None:
    """The same for a manifold with these gaps."""
    typical = float(np.quantile(gaps, TYPICAL))
    if typical > gap.scales.gap_tol / MARGIN:
        return f"split by about {typical:.1g}, so a gap_tol below that would break it up"
    return None


def _above(value: float | Array) -> str:
    """A round number with room to spare above `value`."""
    return f"{2 * float(value):.1g}"
