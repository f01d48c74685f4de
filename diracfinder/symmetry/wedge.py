"""The irreducible wedge of the zone, whose images under the group cover the rest.

It is the part of the Wigner-Seitz cell that is nearer to one generic point p than to any image of
p: y·G(p - p A) ≥ 0 for each operation A, and y·G t ≤ t·G t / 2 for each lattice vector t, with G a
metric that the group keeps.
"""

import numpy as np

from diracfinder.arrays import Array, chunks, lattice_points
from diracfinder.bloch.cells import Level
from diracfinder.bloch.zone import reduced_basis
from diracfinder.symmetry.group import Group

_GENERIC = np.array([0.9137, 0.3319, 0.1091])
# Cells tested at once, which bounds the memory.
_AT_ONCE = 4_000


class Wedge:
    """Tells which cells meet the wedge, and which cover the images of a cell."""

    def __init__(self, group: Group) -> None:
        # Only operations that keep x = 0 in place have a wedge with its tip there.
        self.group = group = group.subset(~group.shifts.any(axis=1))
        metric, point = group.metric, _GENERIC[: group.linear.shape[1]]
        self._basis = reduced_basis(metric)
        self._translations = lattice_points((0.0, -1.0, 1.0), len(point)) @ self._basis
        faces = self._translations[1:]
        self._normals = np.vstack([(point @ group.linear - point)[1:], faces]) @ metric
        self._limits = np.r_[np.zeros(len(group) - 1), ((faces @ metric) * faces).sum(axis=1) / 2]

    def meets(self, level: Level, cells: Array) -> Array:
        """(cells,) bool. It may be true of a few cells that only come close."""
        if len(self.group) == 1 or not len(cells):
            return np.ones(len(cells), bool)
        x = level.centres(cells)
        x -= np.rint(x @ np.linalg.inv(self._basis)) @ self._basis
        limits = self._limits + np.abs(self._normals) @ level.half
        limits = limits - self._translations @ self._normals.T
        return np.concatenate(
            [
                ((x[part] @ self._normals.T)[:, None] <= limits).all(axis=2).any(axis=1)
                for part in chunks(len(x), _AT_ONCE)
            ]
        )

    def covering_images(self, level: Level, cells: Array, cover: Level) -> Array:
        """The cells of the level `cover` that hold these cells and all their images."""
        inside = lattice_points((-0.99, 0.0, 0.99), len(level.grid)) * level.half
        found: list[Array] = []
        for part in chunks(len(cells), _AT_ONCE):
            x = (level.centres(cells[part])[:, None] + inside).reshape(-1, len(level.grid))
            found += map(cover.cells_at, self.group.images(x))
        return cover.distinct(np.concatenate(found))
