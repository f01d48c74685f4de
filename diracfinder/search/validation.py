"""Holds each feature to its definition, and gives it its best place.

A point or a line is where the gap is least. Beside a line the gap may stay below gap_tol over a
wide slope, on which the iteration stops anywhere; so whatever drains downhill into another feature
is part of that one. A crossing has at least three arms, which listing.py counts.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.manifolds.extent import SAG
from diracfinder.manifolds.mending import mend
from diracfinder.scales import LOCAL, MARGIN, NULL, RESOLUTION, ROUNDING
from diracfinder.search.features import Features, Minimum, Touching
from diracfinder.solvers.continuation import FREE
from diracfinder.solvers.deflation import deflate, rank_at
from diracfinder.solvers.newton import newton

# Points of symmetry have coordinates in twelfths. A flat touching or minimum is located only to a
# root of rounding, and may be RESOLUTION from its own, or, with no noise, anywhere in its radius.
SYMMETRIC = 12


def validate(features: Features) -> None:
    """Drop what is on the slope of a manifold or outside the window or box, and place the rest."""
    gap, network = features.gap, features.network
    network.edges = [
        edge
        for edge in network.edges
        if not (edge.is_singular or edge.cluster != gap.cluster)
        or not any(sheet.holds(edge.x).all() for sheet in features.sheets)
    ]
    for edge in [edge for edge in network.edges if edge.is_singular and FREE in edge.ends]:
        others = [other for other in network.edges if other is not edge]
        if features.drains(edge.x[edge.inner(3)], others).all():
            network.edges = others
    with features.guarded("placing its junctions"):
        mend(network)
    features.points = [
        point
        for point in features.points
        if gap.in_window(gap.cluster.energy(point.energies))
        and (point.firm or not features.on_manifold(point.x, 0.0 if point.linear else LOCAL))
    ]
    flat = [point for point in features.points if not point.linear]
    on_slopes = features.drains(np.array([point.x for point in flat]), network.edges)
    for point in itertools.compress(flat, on_slopes):
        features.points.remove(point)
    flat = list(itertools.compress(flat, ~on_slopes))
    with features.guarded("placing a degenerate touching"):
        for point in flat:
            _centre(features, point)
    _snap(features, [*flat, *features.minima], RESOLUTION)
    rounding = NULL * gap.scales.width
    wide = [p for p in flat if p.radius > RESOLUTION and gap.cluster.gap(p.energies) <= rounding]
    _snap(features, wide, np.array([[point.radius] for point in wide]))
    for index, point in enumerate(flat):  # two places in one closed set may now coincide
        if any(length(nearest_image(old.x - point.x)) <= point.radius for old in flat[:index]):
            features.points.remove(point)
    features.points = [point for point in features.points if gap.in_box(point.x)]
    # A descent can stall just short of a junction, where the gap has a cusp.
    features.minima = [
        low
        for low in features.minima
        if gap.cluster.gap(low.energies) > gap.scales.gap_tol
        and network.junctions.at(low.x[None], RESOLUTION / 10)[0] < 0
    ]


def snapped(x: Array, distance: float | Array) -> Array:
    """Each coordinate, moved on to a point of symmetry if one is this near."""
    rounded = np.rint(x * SYMMETRIC) / SYMMETRIC
    return np.where(np.abs(rounded - x) < distance, rounded, x)


def _centre(features: Features, point: Touching) -> None:
    """Move a point at which J lacks several directions to where their slopes vanish.

    Noise splits such a point into cones with no open gap between them. Which of those a run ends
    at depends on its seed, but their middle does not.
    """
    bands, scales = features.runner.bands, features.gap.scales
    (least,) = rank_at(bands, point.x[None], point.cluster, scales.gap_tol)
    for rank in range(least, len(point.x) - 1):  # a gentle slope may have passed for none
        if root := deflate(bands, point.x, point.cluster, scales, rank, point.radius):
            _move(features, point, root.x, root.energies)
            break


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
        enough = cluster.gap(point.energies) + MARGIN * ROUNDING * scales.width
        if cluster.gap(energies) > enough and getattr(point, "cluster", None) == cluster:
            # In a curved trough the floor lies a little way off, along the steep direction.
            step = SAG * float(length(trial - point.x))
            floor = newton(bands, trial[None], cluster, scales, step, max_steps=2, rank=1)
            trial, energies = floor.x[0], floor.energies[0]
        if cluster.gap(energies) <= enough:
            _move(features, point, trial, energies)


def _move(features: Features, point: Touching | Minimum, x: Array, energies: Array) -> None:
    point.x, point.energies, point.history = x, energies, np.vstack([point.history, x])
    if isinstance(point, Touching):
        point.blocks = features.runner.bands.inner_sample(x[None], point.cluster.rows).slopes[0]
