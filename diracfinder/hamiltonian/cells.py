"""The tree of cells that covers the zone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from diracfinder.arrays import (
    Array,
    first_of_each,
    grid_indices,
    lattice_points,
)

# Shifts the grid, in cells, so that no centre or face ever lies on a plane of symmetry.
_SHIFT = np.array([0.2137, 0.3719, 0.1291])
# Odd multipliers that mix a cell's indices into one 64-bit key, with no pattern of collisions.
_MIXERS = np.array([0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F, 0x165667B19E3779F9])
# Cells at this depth are a few hundred roundings of k wide.
MAX_DEPTH = 38


@cache
def corner_signs(dimension: int) -> Array:
    """(2^d, d): the corners of a cell, which also name its children. Row -1-n is minus row n."""
    return lattice_points((-1.0, 1.0), dimension)


@dataclass(frozen=True)
class Level:
    """The grid after `depth` halvings. A cell is a row of integer indices."""

    grid: Array  # (d,) cells along each axis at depth 0
    depth: int = 0

    @cached_property
    def counts(self) -> Array:
        """(d,): cells along each axis."""
        return self.grid << self.depth

    @cached_property
    def half(self) -> Array:
        """(d,): half the sides of a cell."""
        return 0.5 / self.counts

    @cached_property
    def side(self) -> float:
        """The longest side of a cell."""
        return 2 * float(self.half.max())

    def deeper(self) -> "Level":
        """The next level."""
        return Level(self.grid, self.depth + 1)

    def every_cell(self) -> Array:
        """(cells, d)."""
        return grid_indices(self.counts)

    def centres(self, cells: Array) -> Array:
        """(cells, d): their x."""
        return (cells + 0.5) / self.counts + _SHIFT[: len(self.grid)] / self.grid

    def cells_at(self, x: Array) -> Array:
        """The cells that hold these points, each once."""
        shifted = x - _SHIFT[: len(self.grid)] / self.grid
        cells = np.floor(shifted * self.counts).astype(np.int64)
        # Neighbours in the list often share a cell, and dropping those first saves sorting.
        keys = cells @ _MIXERS[: len(self.grid)]
        return self.distinct(cells[np.diff(keys, prepend=keys[:1] - 1) != 0] % self.counts)

    def within(self, cells: Array, wall: float) -> Array:
        """Those of the cells that meet a box with this wall."""
        if wall == np.inf:
            return cells
        return cells[(np.abs(self.centres(cells) - 0.5) <= wall + self.half).all(axis=1)]

    def distinct(self, cells: Array) -> Array:
        """The same cells, each once."""
        return cells[first_of_each(self.keys(cells))]

    def children(self, cells: Array, chosen: Array | None = None) -> Array:
        """The cells of the next level that `chosen`, (cells, 2^d) bool, marks; by default, all."""
        signs = corner_signs(len(self.grid))
        parent, corner = np.nonzero(np.ones((len(cells), len(signs))) if chosen is None else chosen)
        return 2 * cells[parent] + (signs[corner] > 0)

    def share(self, cells: int) -> float:
        """The share of the zone that this many cells cover."""
        return cells / float(self.counts.astype(float).prod())

    def keys(self, cells: Array) -> Array:
        """One integer for each cell, the same for its images in other zones."""
        return (cells % self.counts) @ _MIXERS[: len(self.grid)]

    def local_minima(self, cells: Array, values: Array, tested: Array) -> Array:
        """Those indices in `tested` that no listed neighbour undercuts, in some row of `values`."""
        if not len(tested):
            return tested
        keys = self.keys(cells)
        order = keys.argsort()
        around = self.keys(cells[tested, None] + grid_indices((3,) * len(self.grid)) - 1)
        found = order[np.minimum(np.searchsorted(keys[order], around), len(keys) - 1)]
        values = np.atleast_2d(values)
        own, beside = values[:, tested, None], values[:, found]
        lower = (beside < own) | ((beside == own) & (found < tested[:, None]))
        return tested[~(lower & (keys[found] == around)).any(axis=2).all(axis=0)]

    def boxes(self, x: Array) -> Array:
        """(..., d) -> (...): the key of the cell-sized box that holds each point."""
        return self.keys(np.floor(x * self.counts + _SHIFT[: len(self.grid)]).astype(np.int64))

    def one_per_cell(self, x: Array) -> Array:
        """Indices of the first of the points x in each cell-sized box.

        With their images, (images, points, d), boxes that symmetry relates count as one.
        """
        if x.shape[-2] < 2:
            return np.arange(x.shape[-2])
        keys = self.boxes(x)
        return first_of_each(keys.min(axis=0) if x.ndim > 2 else keys)


def subdivide(
    level: Level, in_doubt: Callable[[Level, Array], tuple[Array, bool]]
) -> tuple[Level, Array]:
    """Halve the cells that a rule leaves in doubt, until none is left or the rule says to stop.

    `in_doubt(level, cells)` returns those cells, and whether to stop. The last ones are returned.
    """
    cells = level.every_cell()
    while True:
        cells, stop = in_doubt(level, cells)
        if stop or not len(cells) or level.depth == MAX_DEPTH:
            return level, cells
        level, cells = level.deeper(), level.children(cells)
