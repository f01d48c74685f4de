"""Samples of a set on which the gap is closed."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array
from diracfinder.bloch.bands import Bands
from diracfinder.iteration.newton import NULL_SLOPE, newton
from diracfinder.planning.plan import Gap

# Steps that take a sample from gap_tol to rounding, at quadratic convergence.
POLISH = 3


class Shape(NamedTuple):
    """Samples of a piece of the set. Its facts are arrays of one entry, to suit a task."""

    x: Array  # (samples, d); in order, and continuous across the zone boundary, for a line
    energy: Array
    gap: Array
    dimension: Array  # 0 for a point
    closed: Array
    radius: Array  # of a point; for the others, the spacing of the samples
    thickness: Array  # of a line: how far from its axis the gap may still be closed


def facts(dimension: int, closed: bool, radius: float, thickness: float = 0.0) -> list[Array]:
    """The last four fields of a `Shape`."""
    return [np.array([fact]) for fact in (dimension, closed, radius, thickness)]


def polished(
    bands: Bands, x: Array, gap: Gap, max_step: float | Array, normals: Array | None = None
) -> tuple[Array, Array, Array]:
    """Samples moved from anywhere below gap_tol to the valley floor, with energies and gaps."""
    cluster, exact = gap.cluster, gap.scales._replace(gap_tol=NULL_SLOPE * gap.scales.width)
    runs = newton(
        bands, x, cluster, exact, max_step, normals=normals, polish=False, max_steps=POLISH
    )
    return runs.x, cluster.energy(runs.energies), cluster.gap(runs.energies)
