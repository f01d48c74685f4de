"""The search proper: halve every cell in which a gap could close, until each is explained.

A cell is dropped when its gap stays open, when F is linear across it (one run of the iteration
then finds all that it holds), or when it lies on a known manifold. Close pairs are not lost,
because no cell that holds two touchings is linear.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from diracfinder.arrays import Array, generic_points, length, nearest_image
from diracfinder.search.cells import MAX_DEPTH, Level, is_near, spread
from diracfinder.search.features import Features
from diracfinder.search.lines import LINE_STEP
from diracfinder.search.runner import Runner
from diracfinder.search.screen import LINEAR, MINIMA_DEPTH, Screened, screen
from diracfinder.search.shapes import COMPACT

# A linear cell's own touching is within one half cell, and its step errs by less than the rest.
NEARBY = 1 + 1.5 / LINEAR
# Round isolated points the number of cells levels off; along manifolds it doubles or more. This
# much growth, with at least this many cells, calls for a look.
GROWTH, FEW_CELLS = 1.3, 40
# Seeds for one such look. It is repeated for as long as it finds manifolds.
PROBES = 6
# A cell that reaches farther than this from its centre may hold more than the line through it.
LARGEST_ON_LINE = 3 * LINE_STEP
# Once the linear model errs by less than this share of gap_tol, smaller cells show nothing new.
RESOLVED = 0.5
# Seeds for one round among cells that have reached that size.
LAST_SEEDS = 24
# Cells that crowd round a degenerate point in these numbers mean a flat touching (cubic or
# higher), whose neighbourhood no linear model will ever clear.
CROWD = 3_000
# Microseconds of work in one level of one gap, and cells in it, beyond which the search gives up.
LEVEL_BUDGET, MAX_CELLS = 5e8, 2_000_000
# Descents in one gap. More are called for only where two bands run side by side over the zone.
MAX_DIPS = 1_000
# A gap that stays wide has its minimum sought from its local minima and this many lowest cells.
LOWEST_CELLS = 8


def search(runner: Runner, found: list[Features], grid: Array) -> None:
    """Search the zone for the gaps of `found`, which share their diagonalizations."""
    level, gaps = Level(grid), [features.gap for features in found]
    searches = [_GapSearch(features, level.every_cell()) for features in found]
    while any(len(one.cells) for one in searches):
        runner.stage = f"searching, level {level.depth}"
        cells, wanted = _union(level, [one.cells for one in searches])
        screening = runner.start(
            screen, Screened, (np.arange(len(cells)), cells, wanted), grid, level.depth, gaps
        )
        for one in searches:
            one.catch_up()
        rows = screening()
        for number, one in enumerate(searches):
            if len(one.cells):
                own = (
                    rows
                    if len(gaps) == 1
                    else Screened(*(f[rows.gap_index == number] for f in rows))
                )
                one.advance(level, cells[own.cell], own)
        level = level.deeper()
    runner.stage = "iterating"
    for one in searches:
        one.finish(grid)


def _union(level: Level, lists: list[Array]) -> tuple[Array, Array]:
    """The distinct cells, and (cells, gaps) bool for which list holds each."""
    # Sorted plane by plane, which lets a task share most of the work of assembling H.
    if level.depth == 0 or len(lists) == 1:
        return lists[0][np.lexsort(lists[0].T)], np.ones((len(lists[0]), len(lists)), bool)
    every = np.concatenate(lists)
    _, first, place = np.unique(level.keys(every), return_index=True, return_inverse=True)
    wanted = np.zeros((len(first), len(lists)), bool)
    wanted[place, np.repeat(np.arange(len(lists)), [len(cells) for cells in lists])] = True
    order = np.lexsort(every[first].T)
    return every[first][order], wanted[order]


def _scattered(x: Array, apart: float) -> Array:
    """Indices of the first PROBES of the points x that are all this far from each other."""
    left = np.arange(len(x))
    chosen: list[int] = []
    while len(left) and len(chosen) < PROBES:
        chosen.append(left[0])
        left = left[length(nearest_image(x[left] - x[left[0]])) > apart]
    return np.array(chosen)


class _GapSearch:
    """The cells and seeds of one gap."""

    def __init__(self, features: Features, cells: Array) -> None:
        self.features, self.gap, self.cells = features, features.gap, cells
        self.previous = 0
        self.looks: list[Callable[[], None]] = []
        # Seeds wait, to run as one batch: starts and reach, and for dips also the gap expected.
        self.sure: list[tuple[Array, Array]] = []
        self.dips: list[tuple[Array, Array, Array]] = []
        self.widest: Array = np.zeros((0, cells.shape[1]))
        self.first_reach = 0.0

    def advance(self, level: Level, cells: Array, rows: Screened) -> None:
        """Take seeds from this level's cells, and choose the next level's."""
        features, gap, centres = self.features, self.gap, level.centres(cells)
        reach = 2 * float(level.half.max())
        if level.depth == 0:
            self._note_lowest(level, cells, rows)
        low = rows.bound <= max(gap.max_gap, gap.scales.gap_tol)
        cells, centres, rows = cells[low], centres[low], Screened(*(field[low] for field in rows))
        nearby = np.abs(rows.step).max(axis=1, initial=0) <= NEARBY
        landings = centres + np.clip(rows.step, -NEARBY, NEARBY) * level.half
        linear = rows.rank == len(level.grid)
        alive = rows.children.any(axis=1)
        sure = landings[linear & nearby]
        sure = sure[level.one_per_cell(sure)]
        self.sure.append((sure, np.full(len(sure), reach)))
        flat = np.flatnonzero(~alive & ~linear & rows.flattens)
        dips = level.local_minima(cells, rows.lowest, flat)
        self.dips.append((centres[dips], np.full(len(dips), reach), rows.lowest[dips]))

        rest = np.flatnonzero(alive & ~linear)
        touchable = rows.bound <= gap.scales.gap_tol

        def unexplained(index: Array) -> Array:
            return index[
                ~self._on_manifolds(level, centres[index], landings[index], rows.rank[index])
            ]

        def look(index: Array) -> None:
            """Probe the likeliest of these cells, for as long as that finds manifolds."""
            index = index[(touchable & nearby & (rows.lowest <= rows.error / 4))[index]]
            index = index[rows.gap[index].argsort(kind="stable")]
            while len(index := index[~features.near_points(landings[index], cones=2 * reach)]):
                known = len(features.manifolds)
                chosen = _scattered(landings[index], 3 * reach)
                features.probe(landings[index[chosen]], reach)
                if len(features.manifolds) <= known:
                    return
                # A manifold need not explain the cell that led to it, so none is probed twice.
                index = unexplained(np.delete(index, chosen))

        rest = unexplained(rest)
        count = int(touchable[rest].sum())
        if level.depth > MINIMA_DEPTH and count > max(FEW_CELLS, GROWTH * self.previous):
            self.looks.append(partial(look, rest))
            # A line would explain none of these cells, so its walk, which only one worker can do,
            # may as well run beside the next level's screening.
            if length(level.half) <= LARGEST_ON_LINE:
                self.catch_up()
                rest = unexplained(rest)
        self.previous = int(touchable[rest].sum())

        last = rows.error[rest] <= RESOLVED * gap.scales.gap_tol
        last = (last & touchable[rest]) | (level.depth == MAX_DEPTH)
        last |= self._crowding(centres[rest])
        affordable = min(MAX_CELLS, LEVEL_BUDGET / self.features.runner.bands.cost)
        if rows.children[rest[~last]].sum() > affordable:
            self.features.unsearched = float((~last).sum() / level.counts.astype(float).prod())
            last[:] = True
        if last.any():
            self.catch_up()
        self._exhaust(level, centres[rest[last]], landings[rest[last]], rows.lowest[rest[last]])
        self.cells = level.children(cells[rest[~last]], rows.children[rest[~last]])

    def catch_up(self) -> None:
        """Look for manifolds, if the last level called for it."""
        while self.looks:
            self.looks.pop()()

    def finish(self, grid: Array) -> None:
        """Run the seeds that have waited."""
        self.catch_up()
        features = self.features
        sure, sure_reach = map(np.concatenate, zip(*self.sure, strict=True))
        fresh = ~features.near_points(sure)
        sure, sure_reach = sure[fresh], sure_reach[fresh]
        dips, reach, lowest = map(np.concatenate, zip(*self.dips, strict=True))
        # A valley has dips all along it, level after level; the lowest of each stretch will do.
        order = lowest.argsort(kind="stable")
        order = order[Level(grid, MINIMA_DEPTH + 1).one_per_cell(dips[order])]
        features.unsettled += max(0, len(order) - MAX_DIPS)
        order = order[:MAX_DIPS]
        if count := len(sure) + len(order):
            starts, reach = np.vstack([sure, dips[order]]), np.r_[sure_reach, reach[order]]
            # Descents take the longest, so they are dealt evenly among the tasks.
            dealt = generic_points(count, 1)[:, 0].argsort()
            features.settle(starts[dealt], reach[dealt], dealt >= len(sure))
        depths = [self.gap.cluster.gap(minimum.energies) for minimum in features.minima]
        if (
            len(self.widest)
            and not features.closes
            and min(depths, default=np.inf) > self.gap.max_gap
        ):
            count = len(self.widest)
            features.settle(self.widest, np.full(count, self.first_reach), np.ones(count, bool))
        features.tidy()

    def _note_lowest(self, level: Level, cells: Array, rows: Screened) -> None:
        """Keep seeds for the gap's lowest point, in case nothing closes or comes near to."""
        self.features.searched |= bool(np.isfinite(rows.bound).any())
        if (inside := rows.in_window).any():
            possible = np.flatnonzero(inside & (rows.bound <= rows.gap[inside].min()))
            dips = level.local_minima(cells, rows.gap, possible)
            lowest = possible[rows.gap[possible].argsort(kind="stable")[:LOWEST_CELLS]]
            self.widest = level.centres(cells[np.union1d(spread(dips, 8 * LOWEST_CELLS), lowest)])
            self.first_reach = 2 * float(level.half.max())

    def _on_manifolds(self, level: Level, centres: Array, landings: Array, rank: Array) -> Array:
        """Which cells hold nothing but a known manifold, or lie too near one to tell."""
        explained = np.zeros(len(centres), bool)
        size, dimension = float(length(level.half)), len(level.grid)
        for shape in self.features.manifolds if len(centres) else ():
            spacing = float(shape.radius[0])
            if shape.dimension[0] == 1 < dimension:
                # A small ring is sampled more finely, and hides less.
                spacing = min(spacing, float(length(np.diff(shape.x, axis=0)).max()))
                across = (rank >= dimension - 1) & (size <= LARGEST_ON_LINE)
                on_line = is_near(shape.x, landings[across], max(0.6 * spacing, size / 2))
                explained[np.flatnonzero(across)[on_line]] = True
            spacing = max(spacing, float(shape.thickness[0]))
            if size <= spacing:
                explained |= is_near(shape.x, centres, spacing)
        return explained

    def _crowding(self, centres: Array) -> Array:
        crowding = np.zeros(len(centres), bool)
        for point in self.features.points if len(centres) > CROWD else ():
            near = length(nearest_image(centres - point.x)) < COMPACT
            if not point.linear and near.sum() > CROWD:
                crowding |= near
        return crowding

    def _exhaust(self, level: Level, centres: Array, landings: Array, lowest: Array) -> None:
        """Iterate from cells that will not be halved, for as long as that finds something new."""
        features, size = self.features, float(length(level.half))
        waiting = level.one_per_cell(landings) if len(landings) else np.zeros(0, int)
        waiting = waiting[lowest[waiting].argsort(kind="stable")]
        quiet_rounds = 0
        while quiet_rounds < 2:
            waiting = waiting[~features.near_points(landings[waiting], size)]
            unranked = np.zeros(len(waiting), int)
            waiting = waiting[
                ~self._on_manifolds(level, centres[waiting], centres[waiting], unranked)
            ]
            if not len(waiting):
                return
            chosen = spread(np.arange(len(waiting)), LAST_SEEDS)
            before = len(features.points), len(features.manifolds), len(features.minima)
            count = len(chosen)
            features.settle(
                landings[waiting[chosen]], np.full(count, 4 * size), np.zeros(count, bool)
            )
            after = len(features.points), len(features.manifolds), len(features.minima)
            quiet_rounds = quiet_rounds + 1 if after == before else 0
            waiting = np.delete(waiting, chosen)
