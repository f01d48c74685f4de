"""The seeds of one gap, which wait so as to run as one batch.

A cell across which F is linear gives the end of its Newton step. A cell whose gap stays open, and
is lower than its neighbours', gives its centre as the start of a descent.
"""

import numpy as np

from diracfinder.arrays import Array, generic_points, spread
from diracfinder.hamiltonian.cells import Level
from diracfinder.scales import SEEDS_AT_ONCE
from diracfinder.search.descents import descend_to_new
from diracfinder.search.explained import round_flat_points
from diracfinder.search.features import Features
from diracfinder.search.screen import MINIMA_DEPTH, Screened
from diracfinder.search.seeding import seek_companions, settle_seeds

# Descents in one gap. More are called for only where two bands run side by side over the zone.
MAX_DESCENTS = 2_000
# Descents that find a minimum in one cell of this depth go on as one; it seeks its own companions.
SAME_END = MINIMA_DEPTH + 5


class WaitingSeeds:
    """Starts, each with the longest first step that it may take."""

    def __init__(self, features: Features, dimension: int) -> None:
        self.features = features
        self.roots: list[tuple[Array, Array]] = [(np.zeros((0, dimension)), np.zeros(0))]
        self.descents: list[tuple[Array, Array, Array]] = [(*self.roots[0], np.zeros(0))]
        self.first_level: tuple[Level, Array, Screened] | None = None  # with its cells

    def add_roots(self, level: Level, x: Array) -> None:
        """Places near which the linear model has its best point."""
        if len(x):
            x = x[level.one_per_cell(x)]
            self.roots.append((x, np.full(len(x), level.side)))

    def add_descents(self, level: Level, x: Array, expected: Array) -> None:
        """Places from which to go downhill, with the lowest gap that their cells may hold."""
        self.descents.append((x, np.full(len(x), level.side), expected))

    def run(self, grid: Array) -> None:
        """Take every seed to a touching or a minimum."""
        features, gap = self.features, self.features.gap
        roots, root_steps = map(np.concatenate, zip(*self.roots, strict=True))
        fresh = ~features.near_points(roots)
        roots, root_steps = roots[fresh], root_steps[fresh]
        descents, steps, expected = map(np.concatenate, zip(*self.descents, strict=True))
        # A trough has seeds all along it, level after level; the lowest of each stretch will do.
        order = expected.argsort(kind="stable")
        order = order[~round_flat_points(features, descents[order])]
        order = order[Level(grid, MINIMA_DEPTH + 1).one_per_cell(descents[order])]
        features.unsettled += max(0, len(order) - MAX_DESCENTS)
        order = order[:MAX_DESCENTS]
        if features.network.edges and len(order):
            probes = descend_to_new(features, descents[order], steps[order], descents[:0])
            descents[order] = probes.x
            is_open = order[~probes.abandoned & ~probes.closed]
            ends = features.group.exact_part.images(descents[is_open])
            distinct = is_open[Level(grid, SAME_END).one_per_cell(ends)]
            order = np.r_[order[~probes.abandoned & probes.closed], distinct]
        if count := len(roots) + len(order):
            starts = np.concatenate([roots, descents[order]])
            steps = np.concatenate([root_steps, steps[order]])
            # Descents take the longest, so they are dealt evenly among the tasks.
            dealt = generic_points(count, 1)[:, 0].argsort()
            settle_seeds(features, starts[dealt], steps[dealt], dealt >= len(roots))
        least = min((gap.cluster.gap(low.energies) for low in features.minima), default=np.inf)
        if self.first_level and not features.closes and least > gap.max_gap:
            _seek_lowest(features, *self.first_level)
        seek_companions(features, 2 * Level(grid, MINIMA_DEPTH).side)


def _seek_lowest(features: Features, level: Level, cells: Array, rows: Screened) -> None:
    """Descend to the lowest point of a gap that nowhere closes or comes near to."""
    if (inside := rows.in_window).any():
        possible = np.flatnonzero(inside & (rows.bound <= rows.gap[inside].min()))
        minima = spread(level.local_minima(cells, rows.gap, possible), 8 * SEEDS_AT_ONCE)
        lowest = possible[rows.gap[possible].argsort(kind="stable")[:SEEDS_AT_ONCE]]
        if len(x := level.centres(cells[np.union1d(minima, lowest)])):
            settle_seeds(features, x, np.full(len(x), level.side), np.ones(len(x), bool))
