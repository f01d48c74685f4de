"""The last corrections to what was found."""

from collections.abc import Sequence

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.manifolds.extent import SAG
from diracfinder.manifolds.graph import THICKEST
from diracfinder.manifolds.junctions import JOINED_WITHIN
from diracfinder.manifolds.mending import mend
from diracfinder.search.features import Features, Minimum, Touching
from diracfinder.solvers.deflation import solve_singular, stiff_count
from diracfinder.solvers.minimiser import UNCHECKABLE
from diracfinder.solvers.newton import NULL_SLOPE, ROUNDING, newton
from diracfinder.solvers.target import expand

# Points of symmetry have coordinates in twelfths. A flat touching or minimum is located only to a
# root of rounding, and may be this far from its own, or, with no noise, anywhere in its blur.
SYMMETRIC, SNAP_DISTANCE = 12, 1e-3


def tidy(features: Features) -> None:
    """Drop what is only the fringe of a manifold or lies outside the window, and snap the rest."""
    gap, network = features.gap, features.network
    network.edges = [
        edge
        for edge in network.edges
        if not (edge.is_thick or edge.cluster != gap.cluster)
        or not any(sheet.holds(edge.x).all() for sheet in features.sheets)
    ]
    with features.guarded("placing its junctions"):
        mend(network)
    features.points = [
        point
        for point in features.points
        if gap.in_window(gap.cluster.energy(point.energies))
        and (point.firm or not features.on_manifold(point.x, 0.0 if point.linear else THICKEST))
        and (point.linear or not features.in_fringe(point.x))
    ]
    flat = [point for point in features.points if not point.linear]
    with features.guarded("placing a degenerate touching"):
        for cluster in {point.cluster for point in flat}:
            _centre(features, [point for point in flat if point.cluster == cluster])
    _snap(features, [*flat, *features.minima], SNAP_DISTANCE)
    rounding = NULL_SLOPE * gap.scales.width
    wide = [p for p in flat if p.radius > SNAP_DISTANCE and gap.cluster.gap(p.energies) <= rounding]
    _snap(features, wide, np.array([[point.radius] for point in wide]))
    for index, point in enumerate(flat):  # two places in one blur may now coincide
        if any(length(nearest_image(old.x - point.x)) <= point.radius for old in flat[:index]):
            features.points.remove(point)
    # A descent can stall just short of a junction, where the gap has a cusp.
    features.minima = [
        low
        for low in features.minima
        if gap.cluster.gap(low.energies) > gap.scales.gap_tol
        and network.junctions.at(network.pair, low.x[None], JOINED_WITHIN / 10)[0] < 0
    ]


def snapped(x: Array, distance: float | Array) -> Array:
    """Each coordinate, moved on to a point of symmetry if one is this near."""
    rounded = np.rint(x * SYMMETRIC) / SYMMETRIC
    return np.where(np.abs(rounded - x) < distance, rounded, x)


def _centre(features: Features, points: list[Touching]) -> None:
    """Move each point of one cluster that has several soft directions to where their slopes vanish.

    Noise splits such a point into cones with no open gap between them. Which of those a run ends
    at depends on its seed, but their middle does not.
    """
    bands, cluster, scales = features.runner.bands, points[0].cluster, features.gap.scales
    x, radii = np.array([point.x for point in points]), np.array([p.radius for p in points])
    counts = stiff_count(*expand(bands, x, cluster)[2:], scales.gap_tol, x.shape[1])
    for stiff in range(x.shape[1] - 1):
        if not len(alike := np.flatnonzero(counts == stiff)):
            continue
        middles = solve_singular(bands, x[alike], cluster, scales, stiff, radii[alike])
        for index, middle, energies in zip(alike, middles.x, middles.energies, strict=True):
            in_blur = length(middle - x[index]) <= radii[index]
            if in_blur and cluster.splitting(energies) <= scales.gap_tol:
                _move(features, points[index], middle, energies)
            else:  # a gentle slope passed for none
                counts[index] += 1


def _snap(features: Features, loose: Sequence[Touching | Minimum], distance: float | Array) -> None:
    """Move points that are known to few digits on to a point of symmetry that does as well."""
    if not loose:
        return
    x = np.array([point.x for point in loose])
    trials = snapped(x, distance)
    if not len(moved := np.flatnonzero((trials != x).any(axis=1))):
        return
    bands, cluster, scales = features.runner.bands, features.gap.cluster, features.gap.scales
    for index, energies in zip(moved, bands.energies(trials[moved]), strict=True):
        point, trial = loose[int(index)], trials[index]
        enough = cluster.gap(point.energies) + UNCHECKABLE * ROUNDING * scales.width
        if cluster.gap(energies) > enough and getattr(point, "cluster", None) == cluster:
            # In a curved valley the floor lies a little way off, along the stiff direction.
            step = SAG * float(length(trial - point.x))
            floor = newton(bands, trial[None], cluster, scales, step, max_steps=2, rank=1)
            trial, energies = floor.x[0], floor.energies[0]
        if cluster.gap(energies) <= enough:
            _move(features, point, trial, energies)


def _move(features: Features, point: Touching | Minimum, x: Array, energies: Array) -> None:
    point.x, point.energies, point.history = x, energies, np.vstack([point.history, x])
    if isinstance(point, Touching):
        point.blocks = features.runner.bands.inner_sample(x[None], point.cluster.rows).slopes[0]
