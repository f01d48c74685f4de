"""The linear model F(centre + δ) ≈ F + Jδ over a cell, with δ in half cells.

With J = L diag(s) R, the part of F along each column of L can be cancelled as far as the cell
extends along the matching row of R. The rest of F, the residual, cannot be cancelled at all.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length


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
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        along = (target[:, None] @ left)[:, 0]
        return cls(singular, left, right, along, target - (left @ along[:, :, None])[..., 0])

    def excess(self, centres: Array, size: float | Array) -> Array:
        """(cells, boxes, d): what is left of `along` at the best point of each box's hull."""
        moved = self.along[:, None] + self.singular[:, None] * (centres @ self.right.swapaxes(1, 2))
        room = size * (self.singular * np.abs(self.right).sum(axis=2))[:, None]
        return moved - np.minimum(np.maximum(moved, -room), room)

    def lowest(self, centres: Array, size: float | Array) -> Array:
        """(cells, boxes): a lower bound on |F + Jδ| in boxes of half-side `size`, (boxes, 1)."""
        return np.hypot(length(self.excess(centres, size)), length(self.residual)[:, None])

    def step(self, noise: Array) -> Array:
        """(cells, d): the Newton step, damped along directions that rise by less than `noise`."""
        damped = self.singular / (self.singular**2 + noise[:, None] ** 2 + np.finfo(float).tiny)
        return -((self.along * damped)[:, None] @ self.right)[:, 0]
