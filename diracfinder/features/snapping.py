"""The last corrections to what was found."""

import numpy as np

from diracfinder.features.findings import Features, Minimum, Touching
from diracfinder.iteration.minimum import UNCHECKABLE
from diracfinder.iteration.newton import ROUNDING
from diracfinder.manifolds.lines import THICKEST

# Points of symmetry have coordinates in twelfths. A flat touching or minimum is located only to a
# root of rounding, and may be this far from its own.
SYMMETRIC, SNAP_DISTANCE = 12, 1e-3


def tidy(features: Features) -> None:
    """Drop soft points that are only the fringe of a thick manifold, and snap the rest."""
    features.points = [
        p for p in features.points if p.linear or not features.on_manifold(p.x, THICKEST)
    ]
    _snap(features)


def _snap(features: Features) -> None:
    """Move points that are known to few digits on to a point of symmetry that does as well."""
    loose: list[Touching | Minimum] = [point for point in features.points if not point.linear]
    loose += features.minima
    if not loose:
        return
    x = np.array([point.x for point in loose])
    rounded = np.rint(x * SYMMETRIC) / SYMMETRIC
    trials = np.where(np.abs(rounded - x) < SNAP_DISTANCE, rounded, x)
    if not len(moved := np.flatnonzero((trials != x).any(axis=1))):
        return
    cluster, rounding = features.gap.cluster, UNCHECKABLE * ROUNDING * features.gap.scales.width
    for index, energies in zip(moved, features.runner.bands.energies(trials[moved]), strict=True):
        point = loose[index]
        if cluster.gap(energies) <= cluster.gap(point.energies) + rounding:
            point.x, point.energies = trials[index], energies
            point.history = np.vstack([point.history, point.x])
