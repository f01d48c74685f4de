"""A window of bands of a large sparse H, by block Lanczos on (H - σ)⁻¹.

The factorisation H - σ = L D L† also gives the number of bands below σ, as the number of negative
entries of D (Sylvester's law of inertia). That numbers the eigenvalues found near σ. A block
method is used because a single-vector one can miss one of two degenerate bands.
"""

import copy
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, eigsh, splu

from diracfinder.arrays import Array, dagger, generic_points
from diracfinder.errors import ConvergenceError
from diracfinder.hamiltonian.banded import banded_eigenpairs, narrow_order
from diracfinder.hamiltonian.series import FourierSeries

# Residuals, as shares of the spectral width. Eigenvalues err by their square over the distance
# to the next band, so the inner bands reach rounding. The outer ones only push on them.
INNER_RESIDUAL, OUTER_RESIDUAL = 1e-9, 1e-3
# Their push changes little if they are off by this share of their distance from the shift.
FAR = 0.15
# Lanczos blocks before the shift is moved, and moves before giving up.
MAX_BLOCKS, MAX_MOVES = 20, 12
# A block seldom divides the residual by more than this, so earlier tests of it would fail.
BEST_GAIN = 40.0
# Vectors in a block, beyond those wanted. It bounds the memory of the basis.
MAX_BLOCK_WIDTH = 256
# A dense matrix of this many orbitals takes some 600 MB. Up to here a dense solver stands by, and
# is quicker than moving the shift more than once.
DENSE_UP_TO, MOVES_WITH_FALLBACK = 6_000, 2
# The factorisation does not pivot. If a solve errs by more than this, relative to the matrix and
# the solution, its count is not to be trusted and the shift is nudged by a share of the width.
BACKWARD_ERROR, NUDGE = 1e-10, 1.7e-5


def _extremes(matrix: Any, start: Array) -> tuple[float, float]:
    """The ends of the spectrum, to about 1e-3; Gershgorin's bounds if Lanczos fails."""
    try:
        low, high = (
            float(eigsh(matrix, 1, which=end, v0=start, tol=1e-3, return_eigenvectors=False)[0])
            for end in ("SA", "LA")
        )
    except ArpackError:
        high = float(abs(matrix).sum(axis=1).max())
        low = -high
    return low, high


class ShiftInvert:
    """The solver for one model. `aimed` fixes its window."""

    def __init__(self, series: FourierSeries) -> None:
        self.series = series
        self._generic = generic_points(1, series.dimension)[0]
        matrix = self._matrix(self._generic)
        self.has_fallback = series.size <= DENSE_UP_TO
        # A large cell folds the zone so far that one k-point sees nearly the whole spectrum.
        self.bottom, self.top = _extremes(matrix, self._random(1)[:, 0])
        self.width = self.top - self.bottom
        self.order = narrow_order(matrix)
        self.first, self.count, self.inner, self.shift = 0, 0, slice(0), 0.0
        self._counts: dict[float, int] = {}  # below each level tried at the generic k

    def aimed(self, first: int, count: int, inner: slice) -> "ShiftInvert":
        """A solver for `count` bands from `first`, of which `inner` are needed exactly."""
        solver = copy.copy(self)
        solver.first, solver.count, solver.inner = first, count, inner
        solver.shift = self._level_above(self._generic, first + (inner.start + inner.stop) // 2)
        return solver

    def count_below(self, k: Array, level: float) -> int:
        """The number of bands below `level`."""
        return self._factor(self._matrix(k), level)[1]

    def eigenpairs(self, k: Array) -> tuple[Array, Array]:
        """The window's energies (count,) and eigenvectors (n, count)."""
        matrix, shift = self._matrix(k), self.shift
        if self.order is not None:
            starts = self._random(self.count)
            return banded_eigenpairs(matrix, self.order, self.first, starts, self.width)
        for move in range(MOVES_WITH_FALLBACK if self.has_fallback else MAX_MOVES):
            if move:
                middle = self.first + (self.inner.start + self.inner.stop) // 2
                shift = self._level_above(k, middle) + (move - 1) * NUDGE * self.width
            # A cluster converges once the block is as wide as it is, so the block doubles.
            # At first it holds the bands on one side of the shift.
            block = min(
                self.count << move if move else self.count // 2 + 2, MAX_BLOCK_WIDTH + self.count
            )
            energies, vectors, converged = self._lanczos(matrix, shift, block)
            if converged:
                return energies, vectors
        raise ConvergenceError(f"The sparse eigensolver did not converge at k = {k}.")

    def _matrix(self, k: Array) -> Any:
        return self.series.sparse_sum(k, self.series.value[0])

    def _random(self, columns: int) -> Array:
        return np.random.default_rng(0).normal(size=(self.series.size, 2 * columns)).view(complex)

    def _factor(self, matrix: Any, shift: float) -> tuple[Any, int, float]:
        """The factors of H - σ, the number of bands below σ, and σ, which may have been nudged."""
        probe = self._random(1)[:, 0]
        for attempt in range(MAX_MOVES):
            level = shift + NUDGE * self.width * (2**attempt - 1)
            shifted = sparse.csc_matrix(matrix - level * sparse.identity(self.series.size))
            try:
                factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            except RuntimeError:  # exactly singular
                continue
            solution = factors.solve(probe)
            error = linalg.norm(shifted @ solution - probe) / (self.width * linalg.norm(solution))
            if error < BACKWARD_ERROR and (factors.perm_r == factors.perm_c).all():
                return factors, int((factors.U.diagonal().real < 0).sum()), level
        raise ConvergenceError(f"H - σ could not be factorised stably near σ = {shift}.")

    def _level_above(self, k: Array, bands: int) -> float:
        """An energy with this many bands below it, or as nearly so as degeneracy allows."""
        matrix, counts = self._matrix(k), self._counts if k is self._generic else {}
        # The ends of the spectrum were measured at another k, so these leave room.
        low, high = self.bottom - self.width, self.top + self.width
        while high - low > NUDGE * self.width:
            # Off centre, since a symmetric spectrum has a zero pivot at its very middle.
            level = low + 0.4871 * (high - low)
            try:
                if level not in counts:
                    counts[level] = self._factor(matrix, level)[1]
            except ConvergenceError:
                return level
            if (below := counts[level]) == bands:
                return level
            low, high = (level, high) if below < bands else (low, level)
        return high

    def _lanczos(self, matrix: Any, shift: float, block: int) -> tuple[Array, Array, bool]:
        factors, below, shift = self._factor(matrix, shift)
        size = self.series.size
        # Ritz values of the inverse come in ascending order: the nearest band below σ is first,
        # and the nearest above it is last.
        from_shift = self.first + np.arange(self.count) - below
        wanted = -1 - from_shift
        block = max(block, int(np.abs(from_shift).max()) + 1)
        if block > min(MAX_BLOCK_WIDTH + self.count, size // 3):  # σ is far from the window
            return np.zeros(0), np.zeros(0), False
        blocks = min(MAX_BLOCKS, size // block)
        basis, images = (np.empty((size, blocks * block), complex, order="F") for _ in range(2))
        projected = np.zeros((blocks * block, blocks * block), complex)
        fresh = factors.solve(self._random(block))
        energies, vectors, due = np.zeros(0), np.zeros(0), 3 * block
        for end in range(block, blocks * block + 1, block):
            known, new = basis[:, : end - block], slice(end - block, end)
            for _ in range(2):  # once more restores what cancellation lost
                fresh = fresh - known @ dagger(dagger(fresh) @ known)
                fresh = linalg.qr(fresh, mode="economic", check_finite=False)[0]
            basis[:, new] = fresh
            fresh = images[:, new] = factors.solve(fresh)
            projected[new, :end] = dagger(fresh) @ basis[:, :end]
            if end < min(due, blocks * block):
                continue
            inverse, mixing = np.linalg.eigh(projected[:end, :end])
            if (np.sign(inverse[wanted]) != np.sign(from_shift + 0.5)).any():
                continue
            # One more application of the inverse comes free, and a Rayleigh-Ritz step on H itself
            # removes the rounding of the factorisation from the energies.
            vectors = linalg.qr(images[:, :end] @ mixing[:, wanted], mode="economic")[0]
            applied = matrix @ vectors
            energies, mixing = np.linalg.eigh(dagger(vectors) @ applied)
            vectors = vectors @ mixing
            residuals = np.linalg.norm(applied @ mixing - vectors * energies, axis=0)
            tolerance = np.maximum(OUTER_RESIDUAL * self.width, FAR * np.abs(energies - shift))
            tolerance[self.inner] = INNER_RESIDUAL * self.width
            if (excess := (residuals / tolerance).max()) <= 1:
                return energies, vectors, True
            due = end + block * np.log(excess) / np.log(BEST_GAIN)
        return energies, vectors, False
