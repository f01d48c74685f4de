"""Bands of large cells: only a window of them is computed, one k-point at a time."""

from typing import Any

import numpy as np

from diracfinder.arrays import Array, dagger, generic_points
from diracfinder.bloch.bands import Bands, Sample, join
from diracfinder.core.table import Hoppings

# Above this many orbitals, LAPACK's subset driver repays the loop over k-points that it needs.
WINDOW_FROM = 100
# Above this many, a sparse factorisation beats any dense solver.
SPARSE_FROM = 600
# Bands kept on each side of those asked for: partners that may join them, and their influence.
MARGIN = 4


def bands_of(hoppings: Hoppings) -> Bands:
    """The solver that suits the model's size."""
    return WindowBands(hoppings) if hoppings.size > WINDOW_FROM else Bands(hoppings)


class WindowBands(Bands):
    """The `count` bands from `first` on. Narrow it before sampling."""

    has_all = False

    def __init__(self, hoppings: Hoppings) -> None:
        super().__init__(hoppings)
        self.solver: Any = None
        if self.series.is_sparse and hoppings.size > SPARSE_FROM:
            from diracfinder.bloch.shift_invert import ShiftInvert

            self.solver = ShiftInvert(self.series)

    @property
    def cost(self) -> float:
        size = self.series.size
        return 60.0 * size if self.solver else 0.1 * size**2 * (1 + size / 400)

    def narrowed(self, lowest: int, highest: int) -> Bands:
        window = self.uncounted()
        window.asked = lowest, highest
        window.first = max(lowest - MARGIN, 0)
        window.count = min(highest + 1 + MARGIN, self.series.size) - window.first
        window.diagonalizations = self.diagonalizations
        if self.solver:
            inner = slice(
                max(lowest, 0) - window.first, min(highest + 1 - window.first, window.count)
            )
            window.solver = self.solver.aimed(window.first, window.count, inner)
        return window

    def counts_below(self, x: Array, levels: Array) -> Array:
        if not self.solver:
            return (super().energies(x)[:, :, None] < levels).sum(axis=1)
        self.diagonalizations += len(x) * len(levels)
        try:
            return np.array([[self.solver.count_below(k, level) for level in levels] for k in x])
        except ArithmeticError:
            if not self.solver.has_fallback:
                raise
            return (super().energies(x)[:, :, None] < levels).sum(axis=1)

    def width(self, energies: Array) -> float:
        # A large cell folds the zone so far that one k-point sees nearly the whole spectrum.
        k = generic_points(1, self.dimension)
        return self.solver.width if self.solver else float(np.ptp(super().energies(k)))

    def energies(self, x: Array) -> Array:
        self.diagonalizations += len(x)
        return np.array([self._solve(k)[0] for k in x])

    def sample(self, x: Array, rows: slice, factors: Array | None = None) -> Sample:
        self.diagonalizations += len(x)
        samples = []
        for k in x:
            energies, vectors = self._solve(k)
            slopes = [
                dagger(self._matrix(k, factor) @ vectors[:, rows]) @ vectors
                for factor in (self.series.gradient if factors is None else factors)
            ]
            samples.append(
                Sample(energies[None], vectors[None, :, rows].copy(), np.array([slopes]))
            )
        return join(samples)

    def _matrix(self, k: Array, factor: Array) -> Any:
        return self.series.sparse_sum(k, factor) if self.solver else super()._matrix(k, factor)

    def _solve(self, k: Array) -> tuple[Array, Array]:
        from scipy.linalg import eigh

        if self.solver:
            try:
                return self.solver.eigenpairs(k)
            except ArithmeticError:
                if not self.solver.has_fallback:
                    raise
        window = self.first, self.first + self.count - 1
        matrix = self.series.sums(k[None], self.series.value)[0, 0]
        try:
            return eigh(matrix, subset_by_index=window, check_finite=False)
        except np.linalg.LinAlgError:  # the subset driver can fail inside a large flat band
            energies, vectors = np.linalg.eigh(matrix)
            return energies[window[0] : window[1] + 1], vectors[:, window[0] : window[1] + 1]
