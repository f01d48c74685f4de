"""The linear model F(centre + δ) ≈ F + Jδ over a cell, with δ in half cells.

With J = L diag(s) R, the part of F along each column of L can be cancelled as far as the cell
extends along the matching row of R. The rest of F, the residual, cannot be cancelled at all.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, within
from diracfinder.solvers.svd import thin_svd

_TINY = np.finfo(float).tiny


class LinearModel(NamedTuple):
    """F + Jδ in J's singular basis, with δ in half cells."""

    singular: Array  # (cells, d)
    left: Array  # (cells, m², d)
    right: Array  # (cells, d, d)
    along: Array  # (cells, d): F in the range of J
    residual: Array  # (cells, m²): the rest of F

    @classmethod
    def of(cls, target: Array, jacobian: Array) -> "LinearModel":
        """From F, (cells, m²), and J for a step of half a cell, (cells, m², d)."""
        left, singular, right = thin_svd(jacobian)
        along = (target[:, None] @ left)[:, 0]
        return cls(singular, left, right, along, target - (left @ along[:, :, None])[..., 0])

    def excess(self) -> Array:
        """(cells, d): what is left of `along` at the best point of the cell's hull."""
        return self.along - within(self.along, self._reach)

    def lowest(self, centres: Array, size: Array, closely: bool) -> Array:
        """(cells, boxes): a lower bound on |F + Jδ| in boxes of half-side `size`, (boxes, 1).

        It is that of each box's hull, unless it is wanted `closely`.
        """
        # With the cells last, NumPy's inner loops are long. Vectors are (d, boxes, cells).
        singular, right = self.singular.T.copy()[:, None], self.right.T.copy()
        slopes = right * singular[:, 0]  # of F along each axis of the box
        middle = self.along.T[:, None] + centres @ slopes.swapaxes(0, 1)
        cancelled = within(middle, size * self._reach.T.copy()[:, None])
        squares = np.square(middle - cancelled).sum(axis=0)
        if closely:
            in_hull = np.einsum("ajp,jbp->abp", right, -cancelled / (singular + _TINY))
            squares = np.maximum(squares, _least_in_box(middle, slopes, size, in_hull) ** 2)
        return np.sqrt(squares + np.square(self.residual).sum(axis=1)).T

    @property
    def _reach(self) -> Array:
        """(cells, d): how much of `along` the cell's hull can cancel."""
        return self.singular * np.abs(self.right).sum(axis=2)

    def step(self, noise: Array) -> Array:
        """(cells, d): the Newton step, damped along directions that rise by less than `noise`."""
        damped = self.singular / (self.singular**2 + noise[:, None] ** 2 + _TINY)
        return -((self.along * damped)[:, None] @ self.right)[:, 0]


def _least_in_box(middle: Array, slopes: Array, size: Array, guess: Array) -> Array:
    """A lower bound on |F| from its part along one direction, whose least value in a box is plain.

    Any direction gives a bound, and that of the lowest F the best. So from the `guess`, brought
    into the box, each coordinate in turn goes downhill.
    """
    place = within(guess, size)
    low = middle + np.einsum("ajp,abp->jbp", slopes, place)
    for slope, own in zip(slopes[:, :, None], place, strict=True):
        downhill = _dot(low, slope) / (_dot(slope, slope) + _TINY)
        low += slope * (within(own - downhill, size) - own)
    rise = size * np.abs(np.einsum("ajp,jbp->abp", slopes, low)).sum(axis=0)
    return np.maximum(_dot(low, middle) - rise, 0) / (np.sqrt(_dot(low, low)) + _TINY)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("j...,j...->...", first, second)
