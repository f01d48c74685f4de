"""Descents that mostly lead back to what is known, and are given up as soon as that is plain."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods
from diracfinder.hamiltonian.single_precision import SINGLE_ERROR, in_single
from diracfinder.scales import LADDER, MARGIN, ROUNDING, SPACING
from diracfinder.search.features import Features
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.gauss_newton import Abandon
from diracfinder.solvers.minimiser import minimise

# A run is bound for a known minimum if its quadratic model misses that by less than this share of
# the way. Any other minimum that near has seeds of its own, which start nearer to it.
BOUND_FOR = 0.25
# So a run is also given up once it would come within this share of its first distance.
PASSED = 0.4


class Descents(NamedTuple):
    """Where each descent ended."""

    x: Array  # (runs, d)
    converged: Array  # (runs,): at a minimum or a closed gap that may be new
    closed: Array  # (runs,): the gap is closed there
    abandoned: Array  # (runs,): given up, or at a known touching


def descend_to_new(features: Features, starts: Array, max_step: Array, minima: Array) -> Descents:
    """Descend, but neither into a known line nor into one of the `minima`, (minima, d)."""
    tubes = []
    for edge in features.network.edges:
        between = edge.x[:-1] + np.arange(4)[:, None, None] / 4 * np.diff(edge.x, axis=0)
        tubes.append((between.reshape(-1, starts.shape[1]), max(edge.thickness, SPACING / LADDER)))
    known = features.gap, minima, tubes
    ends = features.runner.map(descent_task, Descents, (starts, max_step), *known, samples=3)
    return ends._replace(abandoned=ends.abandoned | (ends.closed & features.near_points(ends.x)))


def bound_for(known: Array, starts: Array) -> Abandon:
    """Gives up the runs from `starts` that lead to one of the `known` places, (places, d)."""
    distances = Neighbourhoods([(known, 0.0)]).clearance
    inside = PASSED * distances(starts) if len(known) else -np.ones(len(starts))

    def abandon(runs: Array, x: Array, move: Array, to_bottom: Array) -> Array:
        at_bottom, at_next = distances(np.concatenate([x + to_bottom, x + move])).reshape(2, -1)
        return (at_bottom <= BOUND_FOR * length(to_bottom)) | (at_next <= inside[runs])

    return abandon


def descent_task(
    bands: Bands,
    starts: Array,
    max_step: Array,
    gap: Gap,
    minima: Array,
    tubes: list[tuple[Array, float]],
) -> Descents:
    """`tubes` has samples of the lines, with their radii. Single precision will do."""
    is_bound, lines = bound_for(minima, starts), Neighbourhoods(tubes)

    def abandon(runs: Array, x: Array, move: Array, to_bottom: Array) -> Array:
        return is_bound(runs, x, move, to_bottom) | lines.holds(x + move)

    error = SINGLE_ERROR if bands.has_single else MARGIN * ROUNDING
    runs = minimise(
        in_single(bands), starts, gap.cluster, gap.scales, max_step, None, abandon, error
    )
    closed = gap.cluster.gap(runs.energies) <= gap.scales.gap_tol
    return Descents(runs.x, runs.converged, closed, runs.abandoned)
