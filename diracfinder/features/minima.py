"""Keeps each local minimum of an open gap once."""

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.features.findings import SAME_GAP, Features, Minimum
from diracfinder.iteration.minimum import minimise
from diracfinder.manifolds.shapes import COMPACT

# Two runs that end at one minimum agree to about the square root of rounding; this is generous.
SAME_MINIMUM = 1e-5


def add_minimum(features: Features, new: Minimum, flat: Array) -> None:
    cluster, scales = features.gap.cluster, features.gap.scales
    depth, same = cluster.gap(new.energies), SAME_GAP * scales.width
    for old in features.minima:
        distance = length(nearest_image(old.x - new.x))
        level = abs(cluster.gap(old.energies) - depth) <= same
        # A minimum with no curvature is located only to the fourth root of rounding.
        if distance < SAME_MINIMUM or (level and flat.any() and (old.extended or distance < 1e-3)):
            return
    if flat.any():
        beside = (new.x + COMPACT * flat)[None]
        other = minimise(features.runner.bands, beside, cluster, scales, COMPACT)
        stayed = length(other.x[0] - new.x) > COMPACT / 2
        new.extended = bool(stayed and abs(cluster.gap(other.energies[0]) - depth) <= same)
    features.minima.append(new)
