"""Bands of large cells: only a window of them is computed, one k-point at a time."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

import numpy as np

from diracfinder.arrays import Array, dagger, generic_points
from diracfinder.errors import ConvergenceError
from diracfinder.hamiltonian.bands import Bands, Sample, join
from diracfinder.hamiltonian.overlaps import OverlapBands, not_positive
from diracfinder.hamiltonian.series import FourierSeries
from diracfinder.hamiltonian.table import Hoppings

# Above this many orbitals, LAPACK's subset driver repays the loop over k-points that it needs.
WINDOW_FROM = 100
# Above this many, a sparse factorisation beats any dense solver.
SPARSE_FROM = 600
# Bands kept on each side of those asked for: partners that may join them, and their influence.
SPARE_BANDS = 4
# The `map` that takes a sparse solver over its k-points. That solver releases Python's lock, so a
# caller may set a pool's. Other threads keep the plain one, and so never wait for their own pool.
EACH_POINT: ContextVar[Callable[..., Iterable[Any]]] = ContextVar("each_point", default=map)


def bands_of(hoppings: Hoppings) -> Bands:
    """The solver that suits the model's size and basis."""
    if hoppings.overlap is None:
        return WindowBands(hoppings) if hoppings.size > WINDOW_FROM else Bands(hoppings)
    return WindowOverlapBands(hoppings) if hoppings.size > WINDOW_FROM else OverlapBands(hoppings)


class WindowBands(Bands):
    """The `count` bands from `first` on. Narrow it before sampling."""

    has_all = False
    solver: Any = None

    def __init__(self, hoppings: Hoppings) -> None:
        super().__init__(hoppings)
        if self.series.is_sparse and hoppings.size > SPARSE_FROM and self.overlap is None:
            from diracfinder.hamiltonian.shift_invert import ShiftInvert

            self.solver = ShiftInvert(self.series)

    def _count_all(self) -> None:
        super()._count_all()
        # By window and k. The choice of gaps and the search test their symmetry at the same places.
        self._energies: dict[tuple[tuple[int, int], bytes], Array] = {}

    @property
    def cost(self) -> float:
        size = self.series.size
        return 60.0 * size if self.solver else 0.1 * size**2 * (1 + size / 400)

    def narrowed(self, lowest: int, highest: int) -> Bands:
        window = self.uncounted()
        window.asked = lowest, highest
        window.first = max(lowest - SPARE_BANDS, 0)
        window.count = min(highest + 1 + SPARE_BANDS, self.series.size) - window.first
        window.diagonalizations = self.diagonalizations
        if self.solver:
            inner = slice(
                max(lowest, 0) - window.first, min(highest + 1 - window.first, window.count)
            )
            window.solver = self.solver.aimed(window.first, window.count, inner)
        return window

    def counts_below(self, x: Array, levels: Array) -> Array:
        if not self.solver:
            return (self._all_energies(x)[:, :, None] < levels).sum(axis=1)
        self.diagonalizations += len(x) * len(levels)
        try:
            return np.array(
                self._at_each(lambda k: [self.solver.count_below(k, e) for e in levels], x)
            )
        except ConvergenceError:
            if not self.solver.has_fallback:
                raise
            return (self._all_energies(x)[:, :, None] < levels).sum(axis=1)

    def width(self, energies: Array) -> float:
        # A large cell folds the zone so far that one k-point sees nearly the whole spectrum.
        k = generic_points(1, self.dimension)
        return self.solver.width if self.solver else float(np.ptp(self._all_energies(k)))

    def energies(self, x: Array) -> Array:
        self.diagonalizations += len(x)

        def at(k: Array) -> Array:
            if (key := (self.asked, k.tobytes())) not in self._energies:
                self._energies[key] = self._solve(k)[0]
            return self._energies[key]

        return np.array(self._at_each(at, x))

    def sample(self, x: Array, rows: slice, factors: Array | None = None) -> Sample:
        self.diagonalizations += len(x)

        def at(k: Array) -> Sample:
            energies, vectors = self._solve(k)
            slopes = [
                dagger(self._matrix(k, factor) @ vectors[:, rows]) @ vectors
                for factor in (self.series.gradient if factors is None else factors)
            ]
            return Sample(energies[None], vectors[None, :, rows].copy(), np.array([slopes]))

        return join(self._at_each(at, x))

    def _at_each(self, work: Callable[[Array], Any], x: Array) -> list[Any]:
        return list((EACH_POINT.get() if self.solver and len(x) > 1 else map)(work, x))

    def _all_energies(self, x: Array) -> Array:
        return Bands.energies(self, x)

    def _matrix(self, k: Array, factor: Array) -> Any:
        return self.series.sparse_sum(k, factor) if self.solver else super()._matrix(k, factor)

    def _dense(self, k: Array) -> Array:
        return self.series.sums(k[None], self.series.value)[0, 0]

    def _solve(self, k: Array) -> tuple[Array, Array]:
        from scipy.linalg import eigh

        if self.solver:
            try:
                return self.solver.eigenpairs(k)
            except ConvergenceError:
                if not self.solver.has_fallback:
                    raise
        window = self.first, self.first + self.count - 1
        matrix = self._dense(k)
        try:
            return eigh(matrix, subset_by_index=window, check_finite=False)
        except np.linalg.LinAlgError:  # the subset driver can fail inside a large flat band
            energies, vectors = np.linalg.eigh(matrix)
            return energies[window[0] : window[1] + 1], vectors[:, window[0] : window[1] + 1]


class WindowOverlapBands(WindowBands):
    """The same for H c = E S c, by a dense solver.

    With S = L L†, the eigenvectors are L† c. The slope between two bands is c†(H' - E S') c at
    their mean energy E, which is exact wherever they touch, and for each band's own slope.
    """

    overlap: FourierSeries

    @property
    def cost(self) -> float:
        return 2 * super().cost

    def sample(self, x: Array, rows: slice, factors: Array | None = None) -> Sample:
        from scipy.linalg import solve_triangular

        self.diagonalizations += len(x)
        factors, samples = self.series.gradient if factors is None else factors, []
        for k in x:
            energies, vectors = self._solve(k)
            states = solve_triangular(dagger(self._cholesky(k)), vectors)
            own, overlap = (
                dagger(series.sums(k[None], factors) @ states[:, rows]) @ states
                for series in (self.series, self.overlap)
            )
            slopes = own - (energies[rows, None] + energies) / 2 * overlap
            samples.append(Sample(energies[None], vectors[None, :, rows].copy(), slopes))
        return join(samples)

    def _all_energies(self, x: Array) -> Array:
        self.diagonalizations += len(x)
        return np.array([np.linalg.eigvalsh(self._dense(k)) for k in x])

    def _matrix(self, k: Array, factor: Array) -> Array:
        return self._dense(k)

    def _dense(self, k: Array) -> Array:
        from scipy.linalg import solve_triangular

        lower = self._cholesky(k)
        half = solve_triangular(lower, super()._dense(k), lower=True, check_finite=False)
        return solve_triangular(lower, dagger(half), lower=True, check_finite=False)

    def _cholesky(self, k: Array) -> Array:
        overlap = self.overlap.sums(k[None], self.overlap.value)[0, 0]
        try:
            return np.linalg.cholesky(overlap)
        except np.linalg.LinAlgError:
            raise not_positive(k, np.linalg.eigvalsh(overlap)[0]) from None
