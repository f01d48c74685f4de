"""The profile of a gap round a touching, from which its order and its extent are read.

At the distance ρ along a direction of order n the gap is c ρⁿ, so halving ρ divides it by 2ⁿ. Along
a line or a surface it does not grow at all. A straight probe leaves a curved trough, so the gap may
be taken at its lowest in the plane across the probe.
"""

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.scales import CORRECTOR_STEPS
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.target import BandFamily, Cluster, Family


def closed_radius(
    level: Array | float, slope: Array | float, curvature: Array | float = 0.0
) -> Array:
    """The distance ρ from a touching at which slope ρ + curvature ρ² reaches this level."""
    root = np.sqrt(np.square(slope) + 4 * np.multiply(curvature, level))
    return 2 * level / (slope + root + np.finfo(float).tiny ** 0.5)


def both_ways(radii: Array, axes: Array) -> Array:
    """(radii, 2, axes, d): each radius along and against each row of `axes`."""
    return radii[:, None, None, None] * np.array([axes, -axes])


def gaps_at(family: BandFamily, x: Array, cluster: Cluster) -> Array:
    """(..., d) -> (...)."""
    return cluster.gap(family.energies(x.reshape(-1, x.shape[-1]))).reshape(x.shape[:-1])


def lowest_gaps(
    family: Family,
    x: Array,
    offsets: Array,
    cluster: Cluster,
    scales: Scales,
    rank: int | None = None,
) -> tuple[Array, Array]:
    """The lowest gap in the plane across each of `offsets` (..., d) from x, and its place.

    A probe stops as soon as its gap is closed.
    """
    flat = offsets.reshape(-1, offsets.shape[-1])
    starts, distance = (x + offsets).reshape(flat.shape), length(flat)
    options = {"normals": flat / distance[:, None], "max_steps": CORRECTOR_STEPS, "rank": rank}
    runs = newton(family, starts, cluster, scales, distance / 2, False, **options)
    return cluster.gap(runs.energies).reshape(offsets.shape[:-1]), runs.x.reshape(offsets.shape)


def powers_at(gaps: Array, height: float) -> tuple[Array, Array]:
    """From (radii, axes), with each radius half the last: for each axis, the index of the last
    radius at which the gap has this height, and the power with which it grows there."""
    last = np.maximum(np.logical_and.accumulate(gaps >= height).sum(axis=0) - 1, 0)
    outer, axis = np.maximum(last - 1, 0), np.arange(gaps.shape[1])
    tiny = np.finfo(float).tiny
    return last, np.log2(gaps[outer, axis] + tiny) - np.log2(gaps[outer + 1, axis] + tiny)
