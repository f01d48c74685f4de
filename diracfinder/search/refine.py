"""The search proper: halve every cell in which a gap could close, until each is explained.

A cell is dropped when its gap stays open, when F is linear across it (one run of the iteration
then finds all that it holds), or when it lies on a known manifold. Close pairs are not lost,
because no cell that holds two touchings is linear.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import MAX_DEPTH, Level
from diracfinder.scales import NOISE_MARGIN
from diracfinder.search.features import Features
from diracfinder.search.levels import GapSearch
from diracfinder.search.screen import MINIMA_DEPTH, Screened, joined, screen
from diracfinder.symmetry.wedge import Wedge
from diracfinder.workers.processes import Job, shared_out
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources, Runner

# Below this many microseconds for the first level, sorting out the wedge costs more than it saves.
WEDGE_FROM = 3_000


def search(
    runner: Runner,
    found: list[Features],
    grid: Array,
    describe: Callable[[Features], Any],
    use_wedge: bool = True,
) -> list[Any]:
    """Search the zone for the gaps of `found`, which share their diagonalizations and group.

    Returns what `describe` makes of each. It is called in the process that finishes that gap.
    """
    if not found:
        return []
    level, group = Level(grid), found[0].group
    cells = level.every_cell()
    use_wedge &= len(group) > 1 and len(cells) * runner.bands.cost > WEDGE_FROM
    wedge = Wedge(group) if use_wedge else None
    noise = NOISE_MARGIN * group.noise if wedge and not group.is_exact else 0.0
    searches = [GapSearch(features, wedge, noise) for features in found]
    # Gaps share most of their large cells, and few of the small ones. So after the first levels
    # each goes on alone, and any process can take it. A large cell's gaps touch at the same places.
    is_split = len(searches) > 1 and runner.bands.has_all and len(grid) > 2
    last = MINIMA_DEPTH if is_split else MAX_DEPTH + 1
    level = _descend(runner, searches, level, [{0: [cells]}] * len(searches), last)
    if not is_split:
        _finish(runner, searches, level, wedge)
        return list(map(describe, found))
    resources = runner.resources
    processes = None if resources.journal else resources.processes
    runner.resources = replace(resources, processes=None) if processes else resources
    by_work = sorted(searches, key=lambda one: -len(one.cells))
    jobs = [_Rest(one, level, wedge, describe) for one in by_work]
    described = dict(zip(by_work, shared_out(jobs, processes), strict=True))
    runner.resources = resources
    return [described[one] for one in searches]


def _finish(runner: Runner, searches: list[GapSearch], level: Level, wedge: Wedge | None) -> None:
    """From this level to the end."""
    _descend(runner, searches, level, [{}] * len(searches))
    if wedge and any(one.unresolved for one in searches):
        _unfold(runner, searches, wedge, level.grid)
    runner.stage = "iterating"
    for one in searches:
        with one.features.guarded("the iteration"):
            one.finish(level.grid)


@dataclass
class _Rest(Job):
    """What is left of the search of one gap."""

    search: GapSearch
    level: Level
    wedge: Wedge | None
    describe: Callable[[Features], Any]

    def here(self) -> Any:
        _finish(self.search.features.runner, [self.search], self.level, self.wedge)
        return self.describe(self.search.features)

    def elsewhere(self, executor: Executor) -> Callable[[], Any]:
        features = self.search.features
        runner = features.runner
        sent = executor.submit(_finished, runner.bands.uncounted(), runner.packed(self))
        packed, described, count = sent.result()

        def take() -> Any:
            vars(features).update(vars(runner.unpacked(packed)))
            runner.bands.diagonalizations += count
            return described

        return take


def _finished(bands: Bands, packed: bytes) -> tuple[bytes, Any, int]:
    runner = Runner(bands, Resources(), None)
    rest = runner.unpacked(packed)
    with one_blas_thread(bands):
        described = rest.here()
    return runner.packed(rest.search.features), described, bands.diagonalizations


def _unfold(runner: Runner, searches: list[GapSearch], wedge: Wedge, grid: Array) -> None:
    """Search every image of the cells in which noise could hide a touching."""
    exact = Wedge(searches[0].features.group.exact_part)
    plain, starts = list[GapSearch](), list[dict[int, list[Array]]]()
    for one in searches:
        plain.append(GapSearch(one.features, exact))
        plain[-1].seeds, plain[-1].screened = one.seeds, one.screened
        starts.append({})
        for level, cells, children in one.unresolved:
            # Most of them are open without the allowance for noise, as larger cells can show.
            larger = Level(grid, max(0, level.depth - 1))
            images = wedge.covering_images(level, cells, larger, exact, children)
            starts[-1].setdefault(larger.depth, []).append(images)
    _descend(runner, plain, Level(grid), starts)
    for one in plain:
        with one.features.guarded("tracing a manifold"):
            one.trace_suspects()


def _descend(
    runner: Runner,
    searches: list[GapSearch],
    level: Level,
    starts: list[dict[int, list[Array]]],
    last: int = MAX_DEPTH + 1,
) -> Level:
    """Go down the levels, to the `last` at most, and return the next.

    Each search has `starts`: the cells that join it at each depth.
    """
    deepest = max((depth for own in starts for depth in own), default=-1)
    while level.depth <= last and (
        level.depth <= deepest or any(len(one.cells) for one in searches)
    ):
        for one, own in zip(searches, starts, strict=True):
            for cells in own.get(level.depth, ()):
                one.add_cells(level, cells)
            one.drop_explained(level)
        if any(len(one.cells) for one in searches):
            _screen_level(runner, searches, level)
        level = level.deeper()
    return level


def _screen_level(runner: Runner, searches: list[GapSearch], level: Level) -> None:
    runner.stage = f"searching, level {level.depth}"
    gaps, recalled = [one.gap for one in searches], [one.recall(level) for one in searches]
    cells, wanted = _union(level, [one.cells for one in searches])
    task = screen, Screened, (np.arange(len(cells)), cells, wanted), level.grid, level.depth, gaps
    screening = runner.start(*task) if len(cells) else None
    for one in searches:
        with one.features.guarded("tracing a manifold"):
            one.trace_suspects()
    rows = None
    with searches[0].features.guarded("screening"):
        rows = screening() if screening else None
    for number, (one, earlier) in enumerate(zip(searches, recalled, strict=True)):
        count, one.cells = len(one.cells), one.cells[:0]
        parts = [earlier] if earlier and len(earlier[0]) else []
        if rows is None:
            one.features.unsearched = max(one.features.unsearched, level.share(count))
        elif count:
            own = rows if len(gaps) == 1 else rows.take(rows.gap_index == number)
            parts.append((cells[own.cell], own))
        if parts:
            with one.features.guarded("the search"):
                indices, screened = zip(*parts, strict=True)
                one.advance(level, np.concatenate(indices), joined(screened))


def _union(level: Level, lists: list[Array]) -> tuple[Array, Array]:
    """The distinct cells, and (cells, gaps) bool for which list holds each."""
    # Sorted plane by plane, which lets a task share most of the work of assembling H.
    if len(lists) == 1:
        cells = lists[-1][np.lexsort(lists[-1].T)]
        return cells, np.ones((len(cells), 1), bool)
    every = np.concatenate(lists)
    _, first, place = np.unique(level.keys(every), return_index=True, return_inverse=True)
    wanted = np.zeros((len(first), len(lists)), bool)
    wanted[place, np.repeat(np.arange(len(lists)), [len(cells) for cells in lists])] = True
    order = np.lexsort(every[first].T)
    return every[first][order], wanted[order]
