"""Runs the iteration from seeds, and hands the ends of the runs on by their gap."""

import numpy as np

from diracfinder.arrays import Array
from diracfinder.bloch.bands import Bands
from diracfinder.features.findings import Features, Minimum
from diracfinder.features.minima import add_minimum
from diracfinder.features.touchings import add_touchings
from diracfinder.iteration.minimum import Settled, settle
from diracfinder.iteration.newton import Runs, newton
from diracfinder.planning.plan import Gap


def iterate_task(bands: Bands, starts: Array, max_step: Array, gap: Gap) -> Runs:
    """The iteration alone, for seeds of which only touchings are wanted."""
    return newton(bands, starts, gap.cluster, gap.scales, max_step)


def settle_task(bands: Bands, starts: Array, max_step: Array, descend: Array, gap: Gap) -> Settled:
    """The iteration, and then the minimiser where it fails."""
    return settle(bands, starts, gap.cluster, gap.scales, max_step, descend)


def probe(features: Features, starts: Array, max_step: float) -> None:
    """Iterate from these points, and keep the touchings."""
    rows = starts, np.full(len(starts), max_step)
    add_touchings(features, features.runner.map(iterate_task, Runs, rows, features.gap, samples=5))


def settle_seeds(features: Features, starts: Array, max_step: Array, descend: Array) -> None:
    """Take these points to touchings or minima, and keep both."""
    runs = features.runner.map(
        settle_task, Settled, (starts, max_step, descend), features.gap, samples=5
    )
    add_touchings(features, runs.runs)
    gaps = features.gap.cluster.gap(runs.energies)
    is_open = gaps > features.gap.scales.gap_tol
    features.unsettled += int((is_open & ~runs.converged & (gaps <= features.gap.max_gap)).sum())
    wanted = (
        is_open
        & runs.converged
        & features.gap.in_window(features.gap.cluster.energy(runs.energies))
    )
    for run in np.flatnonzero(wanted)[gaps[wanted].argsort(kind="stable")]:
        minimum = Minimum(runs.x[run], runs.energies[run], runs.runs.iterates(run))
        add_minimum(features, minimum, runs.flat[run])
