"""The Brillouin zone of a model, and the coordinates in which it is searched."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from diracfinder.arrays import Array, lattice_points, length
from diracfinder.hamiltonian.table import Hoppings, distinct_cells

# Images of k whose squared lengths differ by less than this share of the zone's own are tied.
# It exceeds the error of a located cone, so a point on a face always picks the same image.
BOUNDARY_TIE = 1e-10
# Added to the hopping metric, relative to its trace, in case the hoppings span fewer directions
# than there are axes.
METRIC_FLOOR = 1e-12


def reduced_basis(metric: Array) -> Array:
    """Integer rows, of determinant ±1, that are as short as possible under `metric` (d ≤ 3)."""
    dimension = len(metric)
    basis = np.eye(dimension)
    if dimension == 1:
        return basis
    near = lattice_points((0.0, -1.0, 1.0), dimension - 1)
    shortened = True
    while shortened:
        shortened = False
        for row in range(dimension):
            others = np.delete(basis, row, axis=0)
            projected = others @ metric
            closest = np.linalg.solve(projected @ others.T, projected @ basis[row])
            trials = np.vstack([basis[row], basis[row] - (np.rint(closest) + near) @ others])
            squares = ((trials @ metric) * trials).sum(axis=1)
            # The margin leaves the equally short bases of hexagonal cells as the user gave them.
            if squares.min() < 0.99 * squares[0]:
                basis[row], shortened = trials[squares.argmin()], True
    return basis


def hopping_metric(hoppings: Hoppings) -> Array:
    """(d, d): Σ |t(R)|² R Rᵀ, which measures how fast H changes along each direction of k."""
    squares = np.abs(hoppings.amplitude) ** 2
    if hoppings.overlap is not None:
        squares = squares + (squares.max() or 1.0) * np.abs(hoppings.overlap) ** 2
    weights = np.bincount(hoppings.cell, squares, len(hoppings.cells))
    return (hoppings.cells.T * weights) @ hoppings.cells


@dataclass(frozen=True, eq=False)
class Zone:
    """The searched part of the zone: k = origin + x @ basis, with period 1 in each entry of x.

    The basis undoes any skew of the user's cell, so the search does not depend on that choice.
    """

    lattice: Array | None  # (d, space dimension)
    hopping_axes: tuple[int, ...]
    axes: tuple[int, ...]  # those that are searched
    origin: Array  # (d,)
    basis: Array  # (searched, d) whole numbers
    wall: ClassVar[float] = np.inf  # how far from 1/2 each x reaches; a zone has no walls

    @classmethod
    def of(cls, metric: Array, lattice: Array | None, fixed: Mapping[int, float]) -> "Zone":
        """The zone of a model with this hopping metric and these entries of k fixed."""
        dimension = len(metric)
        hopping_axes = tuple(np.flatnonzero(metric.diagonal()).tolist())
        axes = [axis for axis in hopping_axes if axis not in fixed]
        basis = np.zeros((len(axes), dimension))
        if axes:
            searched = metric[np.ix_(axes, axes)]
            floor = METRIC_FLOOR * np.eye(len(axes))
            basis[:, axes] = reduced_basis(searched / searched.trace() + floor)
        origin = np.array([fixed.get(axis, 0.0) for axis in range(dimension)], float)
        return cls(lattice, hopping_axes, tuple(axes), origin, basis)

    @property
    def unsliced(self) -> "Zone":
        """The whole zone, in the user's own axes."""
        basis = np.eye(len(self.origin))[list(self.hopping_axes)]
        return replace(self, axes=self.hopping_axes, origin=0 * self.origin, basis=basis)

    @property
    def dimension(self) -> int:
        """The number of searched directions."""
        return len(self.axes)

    @property
    def is_box(self) -> bool:
        """Whether it has walls, and no periods."""
        return self.wall < np.inf

    @property
    def centre(self) -> Array:
        """(d,): a k in the middle of what is searched."""
        return self.origin

    @property
    def units(self) -> Array:
        """(d,): the k that the lengths of scales.py are shares of."""
        return np.ones(len(self.origin))

    def whole_part(self, k: Array) -> Array:
        """The nearest period of H to each k."""
        return np.rint(k)

    def distance(self, offsets: Array) -> Array:
        """(..., d) -> (...): the length of each offset in k, to the nearest image, in `units`."""
        return length((offsets - self.whole_part(offsets)) / self.units)

    def to_k(self, x: Array) -> Array:
        """Search coordinates (..., searched) -> reduced k (..., d)."""
        return self.origin + x @ self.basis

    def restrict(self, hoppings: Hoppings) -> Hoppings:
        """The same H as a function of x."""
        if np.array_equal(self.basis, np.eye(len(self.origin))):
            return hoppings
        cells, place = distinct_cells(hoppings.cells @ self.basis.T, "the model")
        restricted = replace(hoppings, cells=cells, cell=place.take(hoppings.cell))
        if not self.origin.any():
            return restricted
        phases = np.exp(2j * np.pi * (hoppings.cells @ self.origin)).take(hoppings.cell)
        overlap = None if hoppings.overlap is None else hoppings.overlap * phases
        return replace(restricted, amplitude=hoppings.amplitude * phases, overlap=overlap)

    @cached_property
    def _vectors(self) -> Array:
        return np.eye(len(self.origin)) if self.lattice is None else self.lattice

    @cached_property
    def reciprocal(self) -> Array:
        """(d, space dimension): B, with 2π. A model with no lattice is taken as cubic."""
        return 2 * np.pi * np.linalg.pinv(self._vectors).T

    @cached_property
    def cartesian_basis(self) -> Array:
        """(searched, space dimension): the Cartesian step in k for a unit step of each x.

        Axes along which nothing hops are left out first, so that a monolayer's velocities do not
        depend on how its vacuum vector leans.
        """
        hopping = list(self.hopping_axes)
        return self.basis[:, hopping] @ (2 * np.pi * np.linalg.pinv(self._vectors[hopping]).T)

    @cached_property
    def frame(self) -> Array:
        """(searched, searched): steps in x that are orthonormal in Cartesian space."""
        return np.linalg.inv(np.linalg.cholesky(self.cartesian_basis @ self.cartesian_basis.T))

    @cached_property
    def handedness(self) -> int:
        """+1 if the x axes are right-handed in Cartesian space, else -1.

        A plane is seen from the side of +z; of +y or +x, if it is more nearly normal to those.
        """
        choices = itertools.combinations(range(self.cartesian_basis.shape[1]), self.dimension)
        minors = [
            np.linalg.det(self.cartesian_basis[:, axes]) * (-1 if axes == (0, 2) else 1)
            for axes in choices
        ]
        return int(
            np.sign(max(minors, key=lambda minor: round(abs(minor) / max(np.abs(minors)), 6)))
        )

    @cached_property
    def neighbours(self) -> Array:
        """(3^searched, d): zero and the reciprocal vectors that can bound the first zone."""
        return lattice_points((-1.0, 0.0, 1.0), self.dimension) @ self.short_basis

    @cached_property
    def short_basis(self) -> Array:
        """(searched, d): the shortest reciprocal vectors that span the searched directions."""
        vectors = self.basis @ self.reciprocal
        return reduced_basis(vectors @ vectors.T) @ self.basis

    @cached_property
    def _to_short_basis(self) -> Array:
        return self.reciprocal @ np.linalg.pinv(self.short_basis @ self.reciprocal)

    @cached_property
    def _images(self) -> Array:
        around = lattice_points((-2.0, -1.0, 0.0, 1.0, 2.0), self.dimension) @ self.short_basis
        # Largest first, so that among tied images the one with the largest k1, k2, k3 wins.
        return around[np.lexsort(-around.T[::-1])]

    def folding(self, k: Array) -> Array:
        """(points, d): the whole numbers to add to each k to bring it into the first zone."""
        vectors, around = self.short_basis @ self.reciprocal, self._images
        rough = -np.rint(k @ self._to_short_basis) @ self.short_basis
        centre, steps = (k + rough) @ self.reciprocal, around @ self.reciprocal
        squares = 2 * centre @ steps.T + (steps**2).sum(axis=1)
        tie = BOUNDARY_TIE * (vectors**2).sum(axis=1).min()
        return rough + around[(squares <= squares.min(axis=1, keepdims=True) + tie).argmax(axis=1)]

    def fold(self, k: Array) -> Array:
        """(points, d): the same points in the first zone."""
        return k + self.folding(k)
