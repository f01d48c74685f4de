"""The search proper: halve every cell in which a gap could close, until each is explained.

A cell is dropped when its gap stays open, when F is linear across it (one run of the iteration
then finds all that it holds), or when it lies on a known manifold. Close pairs are not lost,
because no cell that holds two touchings is linear.
"""

import numpy as np

from diracfinder.arrays import Array
from diracfinder.bloch.cells import Level
from diracfinder.features.findings import Features
from diracfinder.search.one_gap import GapSearch
from diracfinder.search.screen import Screened, screen
from diracfinder.workers.runner import Runner


def search(runner: Runner, found: list[Features], grid: Array) -> None:
    """Search the zone for the gaps of `found`, which share their diagonalizations."""
    level, gaps = Level(grid), [features.gap for features in found]
    searches = [GapSearch(features, level.every_cell()) for features in found]
    while any(len(one.cells) for one in searches):
        runner.stage = f"searching, level {level.depth}"
        cells, wanted = _union(level, [one.cells for one in searches])
        screening = runner.start(
            screen, Screened, (np.arange(len(cells)), cells, wanted), grid, level.depth, gaps
        )
        for one in searches:
            one.trace_suspects()
        rows = screening()
        for number, one in enumerate(searches):
            if len(one.cells):
                own = rows if len(gaps) == 1 else rows.take(rows.gap_index == number)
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
