"""The first Brillouin zone as a shape on the page, and the bands for drawing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.box import K_NAMES, steps_of, to_search
from diracfinder.hamiltonian.cells import corner_signs
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.large import bands_of
from diracfinder.hamiltonian.zone import Zone
from diracfinder.model import Model

# A curve this far outside a face, as a share of the face's distance, is still drawn unbroken:
# lines that lie in a face would otherwise hop between its two images.
ON_FACE = 2e-3
# Images of a point count as tied within this share of the zone, the accuracy of any point.
TIED = 1e-6
# Microseconds of diagonalization that one figure may take, if it can stay legible on that.
FIGURE_BUDGET = 1e7


@dataclass(frozen=True)
class View:
    """Orthonormal Cartesian coordinates on the searched part of the zone, centred nearest Γ."""

    zone: Zone
    along: tuple[float, ...] | None = None  # the unit vector along which a 3D zone is projected

    @classmethod
    def of(cls, zone: Zone, along: Any) -> "View":
        """`along` is "kx", "ky", "kz", a Cartesian vector, or None."""
        if along is None:
            return cls(zone)
        axis = K_NAMES.get(along, K_NAMES.get(f"k{along}")) if isinstance(along, str) else None
        vector = np.zeros(0) if isinstance(along, str) else real_array(along, "the vector", "along")
        vector = vector if axis is None else np.eye(3)[axis]
        if vector.shape != (3,) or not vector.any():
            raise InputError(f"along must be kx, ky, kz or three numbers, not {quoted(along)}.")
        if zone.dimension == 3:
            return cls(zone, tuple(vector / length(vector)))
        if (
            np.abs(cls(zone).frame @ vector[: zone.reciprocal.shape[1]]) > TIED * length(vector)
        ).any():
            raise InputError(
                f"This zone is {zone.dimension}D, so it cannot be projected along that."
            )
        return cls(zone)

    @cached_property
    def page_frame(self) -> Array:
        """(drawn axes, searched): a projection's axes, nearest to the Cartesian ones."""
        if self.along is None:
            return np.eye(self.zone.dimension)
        others = np.delete(np.eye(3), 2 - np.abs(self.along)[::-1].argmax(), axis=0)
        axes, triangle = np.linalg.qr(np.vstack([self.along, others]).T)
        return (axes * np.sign(triangle.diagonal())).T[1:]

    @property
    def page_symbols(self) -> list[str]:
        """A name for each drawn axis."""
        return [
            self.symbols[row.argmax()]
            if row.max() > 0.9998
            else f"$k$ along ({', '.join(f'{round(entry, 2) + 0.0:g}' for entry in row)})".replace(
                "-", "−"
            )
            for row in self.page_frame
        ]

    def page(self, places: Array) -> Array:
        """Plot coordinates as drawn: projected; or, in 1D, with a second column of zeros."""
        return np.pad(places @ self.page_frame.T, ((0, 0), (0, int(self.zone.dimension == 1))))

    @cached_property
    def frame(self) -> Array:
        """(searched, space dimension): the Cartesian axes where they fit, else any others."""
        span = np.linalg.qr((self.zone.basis @ self.zone.reciprocal).T)[0]
        inside = np.argsort(-np.round((span**2).sum(axis=1), 6), kind="stable")
        axes, triangle = np.linalg.qr((span @ span.T)[:, np.sort(inside[: self.zone.dimension])])
        return (axes * np.sign(triangle.diagonal())).T

    @property
    def symbols(self) -> list[str]:
        """A name for each axis. One that leans by under a degree keeps its Cartesian name."""
        return [
            f"$k_{'xyzw'[row.argmax()]}$" if row.max() > 0.9998 else f"$k_{{\\parallel {n + 1}}}$"
            for n, row in enumerate(self.frame)
        ]

    @cached_property
    def steps(self) -> Array:
        """(searched, searched): plot coordinates of a unit step of each x."""
        return self.place(self.zone.basis)

    def place(self, k: Array) -> Array:
        """Reduced k (..., d) -> plot coordinates (..., searched)."""
        return k @ self.zone.reciprocal @ self.frame.T

    def k_at(self, places: Array) -> Array:
        """The inverse of `place`."""
        return self.zone.to_k((places - self.place(self.zone.origin)) @ np.linalg.inv(self.steps))

    @cached_property
    def centre(self) -> Array:
        """(searched,): the plot coordinates of the middle."""
        return self.place(self.zone.centre) * self.zone.is_box

    @cached_property
    def _neighbours(self) -> Array:
        places = self.place(self.zone.neighbours)
        return places[length(places) > 0]

    @cached_property
    def faces(self) -> list[Array]:
        """The vertices of each face, in order round it. A 2D zone is one face."""
        if self.zone.is_box:
            signs = corner_signs(self.zone.dimension)
            corners = self.place(self.zone.to_k(0.5 + self.zone.wall * signs))
            if self.zone.dimension < 3:
                return [_in_order(corners) if self.zone.dimension == 2 else corners]
            return [_in_order(corners[side == axis]) for axis in signs.T for side in (-1, 1)]
        if self.zone.dimension == 1:
            return [self._neighbours / 2]
        from scipy.spatial import Voronoi

        cells = Voronoi(np.vstack([np.zeros(self.zone.dimension), self._neighbours]))
        if self.zone.dimension == 2:
            return [_in_order(cells.vertices[cells.regions[cells.point_region[0]]])]
        ridges = zip(cells.ridge_points, cells.ridge_vertices, strict=True)
        return [_in_order(cells.vertices[corners]) for pair, corners in ridges if 0 in pair]

    def images(self, k: Array) -> Array:
        """(images, searched): the places of a point of the first zone; several on its boundary."""
        if self.zone.is_box:
            return self.place(k[None])
        places = self.place(k) + np.vstack([np.zeros(self.zone.dimension), self._neighbours])
        return places[length(places) <= length(places[0]) + TIED * length(self._neighbours).min()]

    def inside(self, k: Array, values: Array | None = None) -> Iterator[Array]:
        """A continuous curve in k, as pieces in the first zone that end exactly on its faces.

        A piece has the plot coordinates, then `values` if any, as its columns.
        """
        size, normals = self.zone.dimension, self._neighbours
        normals = 2 * normals / (normals**2).sum(axis=1, keepdims=True)
        rows = np.column_stack([self.place(k), *([] if values is None else [values])])
        if self.zone.is_box:
            yield rows
            return
        shift = np.zeros(rows.shape[1])
        shift[:size] = self.place(self.zone.folding(k[min(1, len(k) - 1), None])[0])
        piece = [rows[0] + shift]
        for row in rows[1:]:
            for _ in range(len(normals)):
                start, end = normals @ piece[-1][:size], normals @ (row + shift)[:size]
                if not (leaving := np.flatnonzero(end > 1 + ON_FACE)).size:
                    break
                shares = np.clip(
                    (1 - start[leaving]) / np.maximum(end - start, 1e-300)[leaving], 0, 1
                )
                crossing = piece[-1] + shares.min() * (row + shift - piece[-1])
                yield np.array([*piece, crossing])
                jump = np.r_[
                    self._neighbours[leaving[shares.argmin()]], np.zeros(len(shift) - size)
                ]
                shift, piece = shift - jump, [crossing - jump]
            piece.append(row + shift)
        yield np.array(piece)


def _in_order(vertices: Array) -> Array:
    centred = vertices - vertices.mean(axis=0)
    flat = centred @ np.linalg.svd(centred)[2][:2].T
    return vertices[np.arctan2(flat[:, 1], flat[:, 0]).argsort()]


class DrawnBands:
    """The model's bands near some gaps, in absolute energies and by the model's own indices."""

    def __init__(self, model: Model, occupied: Sequence[int]) -> None:
        gaps = list(occupied) or [model.size // 2]
        self.bands = bands_of(model.table.hoppings).narrowed(min(gaps) - 1, max(gaps))
        self.first, self.box = self.bands.first, model.table.box

    def affordable(self, wanted: int, least: int) -> int:
        """How many points to sample."""
        return int(np.clip(3 * FIGURE_BUDGET / self.bands.cost, least, wanted))

    def __call__(self, k: Array) -> Array:
        """(..., d) -> (..., bands)."""
        energies = self.bands.energies(self._own(k.reshape(-1, k.shape[-1]))) + self.bands.offset
        return energies.reshape(*k.shape[:-1], -1)

    def slopes(self, k: Array, rows: slice) -> Array:
        """(d, m, m): the block of dH/dk of these bands, at one k."""
        blocks = self.bands.sample(self._own(k[None]), rows).slopes[0, :, :, rows]
        return blocks if self.box is None else blocks / steps_of(self.box)[:, None, None]

    def states(self, k: Array, rows: slice) -> Array:
        """(points, orbitals, m): those of these bands."""
        return self.bands.states(self._own(k), rows)[1]

    def _own(self, k: Array) -> Array:
        return k if self.box is None else to_search(self.box, k)

    def gaps(self, energies: Array, occupied: Sequence[int]) -> Array:
        """(..., bands) -> (..., gaps)."""
        return np.diff(energies)[..., np.array(occupied, int) - self.first - 1]
