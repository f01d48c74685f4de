"""The irreducible wedge of the zone, whose images under the group cover the rest.

It is the part of the Wigner-Seitz cell that is nearer to one generic point p than to any image of
p: y·G(p - p A) ≥ 0 for each operation A, and y·G t ≤ t·G t / 2 for each lattice vector t, with G a
metric that the group keeps.
"""

import numpy as np

from diracfinder.arrays import Array, chunks, lattice_points
from diracfinder.hamiltonian.cells import Level, corner_signs
from diracfinder.hamiltonian.zone import reduced_basis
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
        self._inverse = np.linalg.inv(self._basis)
        self._translations = faces = lattice_points((0.0, -1.0, 1.0), len(point)) @ self._basis
        self._faces = slice(len(faces))
        self._normals = np.vstack([faces, (point @ group.linear - point)[1:]]) @ metric
        self._limits = np.r_[((faces @ metric) * faces).sum(axis=1) / 2, np.zeros(len(group) - 1)]

    def meets(self, level: Level, cells: Array) -> Array:
        """(cells,) bool. It may be true of a few cells that only come close."""
        return self._meets_boxes(level.centres(cells), level.half)

    def covering_images(
        self,
        level: Level,
        cells: Array,
        cover: Level,
        within: "Wedge | None" = None,
        children: Array | None = None,
    ) -> Array:
        """The cells of the level `cover` that hold these cells and all their images.

        Images that lie wholly outside the wedge `within` are left out, and so are the children
        that `children`, (cells, 2^d) bool, does not mark.
        """
        inside = lattice_points((-0.99, 0.0, 0.99), len(level.grid))
        is_corner = (corner_signs(len(level.grid))[:, None] * inside >= 0).all(axis=2)
        chosen = np.ones((len(cells), len(is_corner)), bool) if children is None else children
        offsets, found = inside * level.half @ self.group.linear, [cells[:0]]
        for part in chunks(len(cells), max(1, _AT_ONCE // len(self.group))):
            images = self.group.images(level.centres(cells[part]))
            kept = np.ones(images.shape[:2], bool)
            if within:
                flat, half = images.reshape(kept.size, -1), offsets.max(axis=(0, 1))
                kept = within._meets_boxes(flat, half).reshape(kept.shape)
            operation, cell = kept.nonzero()
            x = images[kept][:, None] + offsets[operation]
            found.append(cover.cells_at(x[(chosen[part] @ is_corner)[cell]]))
        return cover.distinct(np.concatenate(found))

    def _meets_boxes(self, centres: Array, half: Array) -> Array:
        if len(self.group) == 1 or not len(centres):
            return np.ones(len(centres), bool)
        limits = self._limits + np.abs(self._normals) @ half
        limits = limits - self._translations @ self._normals.T
        meets = np.zeros(len(centres), bool)
        for part in chunks(len(centres), _AT_ONCE):
            x = centres[part] - np.rint(centres[part] @ self._inverse) @ self._basis
            heights = x @ self._normals.T
            # Most translations take a box out through the face that lies that way.
            box, way = np.nonzero(heights[:, self._faces] <= limits[:, self._faces].diagonal())
            meets[part][box[(heights[box] <= limits[way]).all(axis=1)]] = True
        return meets
