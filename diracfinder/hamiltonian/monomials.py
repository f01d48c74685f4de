"""H = Σ_p C_p s^p and its derivatives, where s = (x - 1/2) / WALL runs from -1 to 1 across a box.

The powers p stand where a Fourier series has its cells R, with t(±p) = C_p / 2, so the same tables
and products serve. A derivative is no multiple of its term, so the factors of a sum are its
coefficients in the derivatives up to the second, and not one number for each cell.
"""

from functools import cached_property

import numpy as np

from diracfinder.arrays import Array
from diracfinder.hamiltonian.series import (
    FourierSeries,
    PackedSeries,
    derivative_orders,
    hessian_index,
    packed_bras,
)
from diracfinder.hamiltonian.table import Hoppings
from diracfinder.scales import WALL


def series_of(hoppings: Hoppings, shift: float = 0.0) -> FourierSeries:
    """The series that the table stands for."""
    return (PowerSeries if hoppings.is_polynomial else FourierSeries)(hoppings, shift)


class PowerSeries(FourierSeries):
    """The sums of a polynomial."""

    def derivatives(self, orders: Array) -> Array:
        return (orders[:, None] == derivative_orders(self.dimension)).all(axis=2) + 0j

    def bending(self, directions: Array) -> Array:
        second = self.gradient_and_hessian[self.dimension :][hessian_index(self.dimension)]
        return np.einsum("pa,pb,abf->pf", directions, directions, second)

    def blocks_of_sums(self, k: Array, factors: Array, vectors: Array) -> Array:
        own = vectors[:, None].astype(np.result_type(self.precision, np.complex64))
        return packed_bras(self.packed_sums(k, factors), own) @ own

    def changes(self, half: Array) -> tuple[Array, Array]:
        degrees = self.cells.sum(axis=1)
        farthest = 1 + 2 * half.max() / WALL  # |s|, in a cell that meets the box
        first = self.cells @ half / WALL * farthest ** (degrees - 1)
        return first, first**2 / 2 * (degrees > 1)

    def terms(self, k: Array, factors: Array) -> Array:
        weights, powers = self._derived
        table = ((k - 0.5) / WALL)[:, :, None] ** np.arange(powers.max() + 1)
        monomials = table[:, np.arange(self.dimension), powers].prod(axis=-1) * weights
        return (factors @ monomials).reshape(-1, len(self.cells))

    @cached_property
    def _derived(self) -> tuple[Array, Array]:
        """The coefficient (orders, cells) and the powers (orders, cells, d) of each derivative."""
        orders, powers = derivative_orders(self.dimension)[:, None], self.cells.astype(int)
        falling = np.where(orders > 0, powers, 1) * np.where(orders > 1, powers - 1, 1)
        return (falling / WALL**orders).prod(axis=-1), np.maximum(powers - orders, 0)

    def _shared_planes(self, k: Array) -> list[slice]:
        return []


class PackedPowerSeries(PowerSeries, PackedSeries):
    """The same, given as its packed table."""
