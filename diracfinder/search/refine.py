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
from diracfinder.symmetry.wedge import Wedge
from diracfinder.workers.runner import Runner

# Below this many microseconds for the first level, sorting out the wedge costs more than it saves.
WEDGE_FROM = 3_000


def search(runner: Runner, found: list[Features], grid: Array, use_wedge: bool = True) -> None:
    """Search the zone for the gaps of `found`, which share their diagonalizations and group."""
    level, wedge = Level(grid), None
    cells = level.every_cell()
    if (
        found
        and use_wedge
        and len(found[0].group) > 1
        and len(cells) * runner.bands.cost > WEDGE_FROM
    ):
        wedge = Wedge(found[0].group)
        cells = cells[wedge.meets(level, cells)]
    own_searches = [GapSearch(features, cells, wedge) for features in found]
    # A plain search goes before the wedge's, which adds to its next level.
    searches = [one.unfolded for one in own_searches if one.unfolded] + own_searches
    while any(len(one.cells) for one in searches):
        runner.stage = f"searching, level {level.depth}"
        gaps = [one.gap for one in searches]
        cells, wanted = _union(level, [one.cells for one in searches])
        screening = runner.start(
            screen, Screened, (np.arange(len(cells)), cells, wanted), grid, level.depth, gaps
        )
        for one in searches:
            with one.features.guarded("tracing a manifold"):
                one.trace_suspects()
        rows = None
        with searches[0].features.guarded("screening"):
            rows = screening()
        for number, one in enumerate(searches):
            indices, one.cells = one.cells, one.cells[:0]
            if rows is None:
                one.features.unsearched = max(one.features.unsearched, level.share(len(indices)))
            elif len(indices):
                own = rows if len(gaps) == 1 else rows.take(rows.gap_index == number)
                with one.features.guarded("the search"):
                    one.advance(level, cells[own.cell], own)
        level = level.deeper()
    runner.stage = "iterating"
    for one in own_searches:
        with one.features.guarded("the iteration"):
            one.finish(grid)


def _union(level: Level, lists: list[Array]) -> tuple[Array, Array]:
    """The distinct cells, and (cells, gaps) bool for which list holds each."""
    # Sorted plane by plane, which lets a task share most of the work of assembling H.
    if level.depth == 0 or len(lists) == 1:
        cells = lists[-1][np.lexsort(lists[-1].T)]
        return cells, np.tile([len(own) > 0 for own in lists], (len(cells), 1))
    every = np.concatenate(lists)
    _, first, place = np.unique(level.keys(every), return_index=True, return_inverse=True)
    wanted = np.zeros((len(first), len(lists)), bool)
    wanted[place, np.repeat(np.arange(len(lists)), [len(cells) for cells in lists])] = True
    order = np.lexsort(every[first].T)
    return every[first][order], wanted[order]
