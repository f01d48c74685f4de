"""The cells of one gap, level by level: which give seeds, which are explained, which are halved."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image, spread
from diracfinder.hamiltonian.cells import MAX_DEPTH, Level
from diracfinder.hamiltonian.neighbourhoods import is_near
from diracfinder.scales import BUDGET, LOCAL, MARGIN, SEEDS_AT_ONCE
from diracfinder.search.explained import crowding_a_point, inside_manifolds, on_manifolds
from diracfinder.search.features import Features
from diracfinder.search.screen import LINEAR, MINIMA_DEPTH, Screened
from diracfinder.search.seed_queue import WaitingSeeds
from diracfinder.search.seeding import probe, seed_images, settle_seeds
from diracfinder.search.validation import validate
from diracfinder.symmetry.wedge import Wedge

# A linear cell's own touching is within one half cell, and its step errs by less than the rest.
NEARBY = 1 + 1.5 / LINEAR
# Round isolated points the number of cells levels off; along manifolds it doubles or more. This
# much growth, with at least this many cells, calls for a search for manifolds.
GROWTH, FEW_CELLS = 1.3, 40
# Beside a known line, fewer suspects than this are cheaper to halve than to probe. Those on a
# second line double at each level, and so get their turn.
FEW_BESIDE = 100
# Once the linear model errs by less than this share of gap_tol, smaller cells show nothing new.
RESOLVED = 0.5
# A cell this many sides from a linear one is on the same cone, and will be linear when halved.
SAME_CONE = 4
# Cells in one level of one gap, beyond which the search gives up.
MAX_CELLS = 2_000_000


class _Cells(NamedTuple):
    """Cells of one level in which the gap may be low."""

    level: Level
    indices: Array
    centres: Array
    landings: Array  # where the Newton step from each centre ends
    nearby: Array  # bool: that is in the cell, or within the step's error of it
    rank: Array  # how many directions are linear
    children: Array  # (cells, 2^d) bool: which are screened at the next level
    rows: Screened

    def take(self, chosen: Array) -> "_Cells":
        arrays = (field[chosen] for field in self[1:-1])
        return _Cells._make((self.level, *arrays, self.rows.take(chosen)))


class GapSearch:
    """The cells and seeds of one gap."""

    def __init__(self, features: Features, wedge: Wedge | None, noise: float = 0.0) -> None:
        """With a `wedge`, only cells that meet it are kept.

        Their images may differ by `noise`, so every tolerance is widened by it. Cells too small to
        tell that noise from a touching go to `unresolved`, and their images are searched later.
        """
        self.features, self.wedge = features, wedge
        self.gap = features.gap.widened(noise) if noise else features.gap
        self.cells: Array = np.zeros((0, len(self.gap.basis)), np.int64)
        self.unresolved: list[tuple[Level, Array, Array]] = []  # with the children in doubt
        self.screened: dict[int, tuple[Array, Screened]] = {}  # by depth, with the cells' keys
        self.seeds = WaitingSeeds(features, len(self.gap.basis))
        self.closable_before = 0  # cells of the last level in which the gap could close
        self.suspects: _Cells | None = None  # cells that may lie on a manifold not yet traced

    def add_cells(self, level: Level, cells: Array) -> None:
        """Have these screened too, at the level that comes next."""
        cells = level.within(cells, self.gap.wall)
        if self.wedge and len(cells):
            cells = cells[self.wedge.meets(level, cells)]
        self.cells = level.distinct(np.vstack([self.cells, cells])) if len(self.cells) else cells

    def drop_explained(self, level: Level) -> None:
        """Spare the screening of cells that lie too near a known manifold to show anything else."""
        if self.features.manifolds and len(self.cells):
            self.cells = self.cells[
                ~inside_manifolds(self.features, level, level.centres(self.cells))
            ]

    def recall(self, level: Level) -> tuple[Array, Screened] | None:
        """Take out of `cells` those that were screened before, and return them with their rows."""
        if level.depth not in self.screened:
            return None
        keys, rows = self.screened.pop(level.depth)
        _, own, earlier = np.intersect1d(level.keys(self.cells), keys, return_indices=True)
        known, self.cells = self.cells[own], np.delete(self.cells, own, axis=0)
        return known, rows.take(earlier)

    def advance(self, level: Level, indices: Array, rows: Screened) -> None:
        """Take seeds from this level's cells, and choose the next level's."""
        if level.depth == 0 and not self.seeds.first_level:
            self.features.searched |= bool(np.isfinite(rows.bound).any())
            self.seeds.first_level = level, indices, rows
        if self.gap.noise:
            self.screened[level.depth] = level.keys(indices), rows
        cells = self._low_cells(level, indices, rows)
        if not len(cells.indices):
            self.closable_before = 0
            return
        cones = cells.centres[cells.rank == len(level.grid)]
        cells = self._without_manifolds(self._without_seeds(cells))
        if not len(cells.indices):
            return
        last = self._are_last(cells, cones)
        children = level.children(cells.indices[~last], cells.children[~last])
        self.add_cells(level.deeper(), children)
        if last.any() and self.gap.noise and level.depth < MAX_DEPTH:
            self.unresolved.append((level, cells.indices[last], cells.children[last]))
        elif last.any():
            self.trace_suspects()
            self._exhaust(cells.take(last))

    def trace_suspects(self) -> None:
        """Probe the likeliest of the suspect cells, for as long as that finds manifolds."""
        cells, self.suspects, features = self.suspects, None, self.features
        if cells is None:
            return
        side, rows = cells.level.side, cells.rows
        cells = cells.take(self._closable(cells) & cells.nearby & (rows.lowest <= rows.error / 4))
        cells = cells.take(cells.rows.gap.argsort(kind="stable"))
        while True:
            cells = cells.take(~features.near_points(cells.landings, cones=2 * side))
            if not len(cells.indices):
                return
            known, x = features.counts[1], cells.landings
            # The lowest cells lie beside known lines, and lead back into them. They come last.
            beside = is_near(np.vstack([x[:0], *features.manifolds]), x, LOCAL)
            if beside.all() and len(x) < FEW_BESIDE:
                return
            order = beside.argsort(kind="stable")
            chosen = order[_scattered(x[order], 3 * side)]
            probe(features, cells.landings[chosen], side)
            if features.counts[1] <= known:
                return
            # A manifold need not explain the cell that led to it, so none is probed twice.
            cells = self._unexplained(cells.take(np.delete(np.arange(len(cells.indices)), chosen)))

    def finish(self, grid: Array) -> None:
        """Run the seeds that have waited."""
        self.trace_suspects()
        self.seeds.run(grid)
        seed_images(self.features)
        validate(self.features)

    def _low_cells(self, level: Level, indices: Array, rows: Screened) -> _Cells:
        low = rows.bound <= max(self.gap.max_gap, self.gap.scales.gap_tol)
        rows, centres = rows.take(low), level.centres(indices[low])
        landings = centres + np.clip(rows.step, -NEARBY, NEARBY) * level.half
        nearby = np.abs(rows.step).max(axis=1, initial=0) <= NEARBY
        verdicts = rows.rank(self.gap, level), rows.kept_children(self.gap, level)
        return _Cells(level, indices[low], centres, landings, nearby, *verdicts, rows)

    def _without_seeds(self, cells: _Cells) -> _Cells:
        """Turn into seeds the cells that one run will settle, and return those that it won't."""
        level, rows = cells.level, cells.rows
        linear, alive = cells.rank == len(level.grid), cells.children.any(axis=1)
        self.seeds.add_roots(level, cells.landings[linear & cells.nearby])
        flat = np.flatnonzero(~alive & ~linear & rows.flattens)
        # Each measure misses some shallow basins: the centres miss narrow ones, and beyond a rim
        # the gap bends, so that the linear model only seems lower.
        measures = np.array([rows.gap, rows.lowest, rows.lowest + rows.error])
        minima = level.local_minima(cells.indices, measures, flat)
        self.seeds.add_descents(level, cells.centres[minima], rows.lowest[minima])
        return cells.take(alive & ~linear)

    def _without_manifolds(self, cells: _Cells) -> _Cells:
        """Drop the cells on known manifolds, and suspect a new one if the rest keep multiplying."""
        cells = self._unexplained(cells)
        few = FEW_CELLS / (len(self.wedge.group) ** 0.5 if self.wedge else 1)
        expected = max(few, GROWTH * self.closable_before)
        if cells.level.depth > MINIMA_DEPTH and self._closable(cells).sum() > expected:
            self.suspects = cells
            # Larger cells must be halved even if a line runs through them, so tracing it can
            # wait until the workers are busy with the next level.
            if length(cells.level.half) <= LOCAL:
                self.trace_suspects()
                cells = self._unexplained(cells)
        self.closable_before = int(self._closable(cells).sum())
        return cells

    def _are_last(self, cells: _Cells, cones: Array) -> Array:
        """Which cells gain nothing from halving; all of them if the next level costs too much."""
        level, rows = cells.level, cells.rows
        last = (rows.error <= RESOLVED * self.gap.scales.gap_tol) & self._closable(cells)
        if self.gap.noise and last.any():
            last &= ~is_near(cones, cells.centres, SAME_CONE * level.side)
        last |= (level.depth == MAX_DEPTH) | crowding_a_point(self.features, cells.centres)
        affordable = min(MAX_CELLS, 2 * MARGIN * BUDGET / self.features.runner.bands.cost)
        if cells.children[~last].sum() > affordable:
            self.features.unsearched = level.share(int((~last).sum()))
            last[:] = True
        return last

    def _closable(self, cells: _Cells) -> Array:
        return cells.rows.bound <= self.gap.scales.gap_tol

    def _unexplained(self, cells: _Cells) -> _Cells:
        if not self.features.manifolds:
            return cells
        places = cells.level, cells.centres, cells.landings, cells.rank
        return cells.take(~on_manifolds(self.features, *places))

    def _exhaust(self, cells: _Cells) -> None:
        """Iterate from cells that will not be halved, for as long as that finds something new."""
        features, level, centres, landings = self.features, cells.level, *cells[2:4]
        size, waiting = float(length(level.half)), level.one_per_cell(landings)
        waiting = waiting[cells.rows.lowest[waiting].argsort(kind="stable")]
        quiet_rounds = 0
        while quiet_rounds < 2:
            waiting = waiting[~features.near_points(landings[waiting], size)]
            waiting = waiting[~inside_manifolds(features, level, centres[waiting])]
            if not len(waiting):
                return
            chosen, before = spread(np.arange(len(waiting)), 2 * SEEDS_AT_ONCE), features.counts
            steps, downhill = np.full(len(chosen), 4 * size), np.zeros(len(chosen), bool)
            settle_seeds(features, landings[waiting[chosen]], steps, downhill)
            quiet_rounds = quiet_rounds + 1 if features.counts == before else 0
            waiting = np.delete(waiting, chosen)


def _scattered(x: Array, apart: float) -> Array:
    """Indices of the first few of the points x that are all this far from each other."""
    left = np.arange(len(x))
    chosen: list[int] = []
    while len(left) and len(chosen) < SEEDS_AT_ONCE // 2:
        chosen.append(left[0])
        left = left[length(nearest_image(x[left] - x[left[0]])) > apart]
    return np.array(chosen)
