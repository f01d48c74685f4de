"""Descents that mostly lead back to what is known, and are given up as soon as that is plain."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods, nearest_distances
from diracfinder.hamiltonian.single_precision import ROUGH_ERROR, rough
from diracfinder.manifolds.graph import LINE_STEP
from diracfinder.scales import ROUNDING
from diracfinder.search.features import Features
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.minimiser import UNCHECKABLE, minimise

# A run is bound for a known minimum if its quadratic model misses that by less than this share of
# the way. Any other minimum that near has seeds of its own, which start nearer to it.
BOUND_FOR = 0.25
# So a run is also given up once it would come within this share of its first distance.
PASSED = 0.4
# A run this near a known line has met it. Anything else that near is left to the line's own probes.
MET_WITHIN = LINE_STEP / 4


class Scouts(NamedTuple):
    """Where each descent ended."""

    x: Array  # (runs, d)
    converged: Array  # (runs,): at a minimum or a closed gap that may be new
    closed: Array  # (runs,): the gap is closed there
    futile: Array  # (runs,): given up, or at a known touching


def scout(features: Features, starts: Array, max_step: Array, minima: Array) -> Scouts:
    """Descend, but neither into a known line nor into one of the `minima`, (minima, d)."""
    tubes = []
    for edge in features.network.edges:
        between = edge.x[:-1] + np.arange(4)[:, None, None] / 4 * np.diff(edge.x, axis=0)
        tubes.append((between.reshape(-1, starts.shape[1]), max(edge.thickness, MET_WITHIN)))
    known = features.gap, minima, tubes
    ends = features.runner.map(scout_task, Scouts, (starts, max_step), *known, samples=3)
    return ends._replace(futile=ends.futile | (ends.closed & features.near_points(ends.x)))


def scout_task(
    bands: Bands,
    starts: Array,
    max_step: Array,
    gap: Gap,
    minima: Array,
    tubes: list[tuple[Array, float]],
) -> Scouts:
    """`tubes` has samples of the lines, with their radii. Rough bands will do."""
    inside = PASSED * nearest_distances(minima, starts) if len(minima) else -np.ones(len(starts))
    lines = Neighbourhoods(tubes)

    def is_futile(runs: Array, x: Array, move: Array, to_bottom: Array) -> Array:
        futile = nearest_distances(minima, x + to_bottom) <= BOUND_FOR * length(to_bottom)
        futile |= nearest_distances(minima, x + move) <= inside[runs]
        return futile | lines.holds(x + move)

    error = ROUGH_ERROR if bands.has_single else UNCHECKABLE * ROUNDING
    runs = minimise(rough(bands), starts, gap.cluster, gap.scales, max_step, None, is_futile, error)
    closed = gap.cluster.gap(runs.energies) <= gap.scales.gap_tol
    return Scouts(runs.x, runs.converged, closed, runs.futile)
