"""H(k) = Σ_R t(R) exp(2πi k·R) and its derivatives, for many k at once."""

import copy
import math
from functools import cache, cached_property
from typing import Any

import numpy as np

from diracfinder.arrays import PAULI, Array, chunks, dagger
from diracfinder.hamiltonian.table import Hoppings, cell_keys, distinct_cells

# Work arrays stay under this size whatever the number of k-points; it also suits the caches.
CHUNK_BYTES = 8 * 1024**2
# Each chunk reads the whole table, so for a larger table they grow with it, up to this.
LARGEST_CHUNK_BYTES = 48 * 1024**2
# A dense product beats a sparse one until about this share of the elements is filled.
SPARSE_FILLING = 0.05
# Below this many stored numbers, importing and calling scipy.sparse costs more than it saves.
SMALL_TABLE = 200_000
# Points of a grid share their last coordinate. Summing over that axis first pays for tables of
# this many numbers, when a plane has at least this many points.
SEPARATE_FROM, POINTS_PER_PLANE = 50_000, 5
# BLAS copies a large table before it multiplies, which for a few sums takes longer than the sums.
# So each row of H gets a product of its own, small enough to be done in place. The sums of one
# point go one by one, as products with a vector, while that row is in the cache.
FEW_SUMS, ONE_BY_ONE = 12, 4
# From this many phases on, they are quicker as products of one factor for each axis.
MANY_PHASES = 2_000


def unpack(packed: Array) -> Array:
    """Real P, (..., n, n) -> the Hermitian (1 + i) P + (1 - i) Pᵀ that it stands for."""
    matrices = np.empty(packed.shape, np.result_type(packed, np.complex64))
    np.add(packed, packed.swapaxes(-1, -2), out=matrices.real)
    np.subtract(packed, packed.swapaxes(-1, -2), out=matrices.imag)
    return matrices


def packed_bras(packed: Array, vectors: Array) -> Array:
    """`dagger(vectors) @ unpack(packed)`, by two real products."""
    direct = np.multiply(vectors.conj(), 1 - 1j, order="C")
    product = packed @ direct.view(packed.dtype)
    product += packed.swapaxes(-1, -2) @ (1j * direct).view(packed.dtype)
    return product.view(direct.dtype).swapaxes(-1, -2)


@cache
def hessian_index(dimension: int) -> Array:
    """(d, d): the place of each second derivative among the distinct ones."""
    first, second = np.triu_indices(dimension)
    index = np.zeros((dimension, dimension), int)
    index[first, second] = index[second, first] = np.arange(len(first))
    return index


@cache
def derivative_orders(dimension: int) -> Array:
    """(sums, d): the orders in each coordinate of H, its gradient, and its distinct Hessian."""
    unit, (first, second) = np.eye(dimension, dtype=int), np.triu_indices(dimension)
    return np.vstack([0 * unit[0], unit, unit[first] + unit[second]])


class FourierSeries:
    """Sums Σ_R f(R) t(R) exp(2πi k·R), where f(-R) = f(R)* so that each sum is Hermitian."""

    def __init__(self, hoppings: Hoppings, shift: float = 0.0) -> None:
        """`shift` is subtracted from every on-site energy."""
        self.size = hoppings.size
        self.dimension = hoppings.cells.shape[1]
        elements = len(hoppings.cells) * self.size**2
        self.is_sparse = elements > max(SMALL_TABLE, len(hoppings.cell) / SPARSE_FILLING)
        # Only half of the cells are kept, the home cell first: H = T + T†.
        keys = cell_keys(hoppings.cells)
        self.cells = np.vstack([np.zeros(self.dimension), hoppings.cells[keys > 0]])
        slot = np.where(keys > 0, np.cumsum(keys > 0), np.where(keys == 0, 0, -1))
        slot = slot.take(hoppings.cell)
        kept = slot >= 0
        orbitals = np.arange(self.size)
        self._slot = np.concatenate([slot[kept], np.zeros(self.size, int)])
        self._row = np.concatenate([hoppings.row[kept], orbitals])
        self._column = np.concatenate([hoppings.column[kept], orbitals])
        self._amplitude = np.concatenate([hoppings.amplitude[kept], np.full(self.size, -shift)])
        self._amplitude[self._slot == 0] /= 2
        self._set_factors()

    def _set_factors(self) -> None:
        self.dense_bytes = 0 if self.is_sparse else 16 * len(self.cells) * self.size**2
        self.precision: type = np.float64  # of `packed_sums`
        self.value_and_gradient = self.derivatives(
            derivative_orders(self.dimension)[: 1 + self.dimension]
        )
        self.value, self.gradient = np.split(self.value_and_gradient, [1])

    def derivatives(self, orders: Array) -> Array:
        """The factors of the derivatives that have these orders, (sums, d), in the coordinates."""
        return 1j ** orders.sum(axis=1)[:, None] * (
            (2 * np.pi * self.cells.T) ** orders[:, :, None]
        ).prod(axis=1)

    def changes(self, half: Array) -> tuple[Array, Array]:
        """(cells,) each: bounds over x ± half on the change of each term, and on its bending."""
        angles = 2 * np.pi * np.abs(self.cells) @ half
        return angles, angles**2 / 2

    def __getstate__(self) -> dict[str, Any]:
        # A worker rebuilds the derived matrices faster than it receives them.
        return {key: item for key, item in vars(self).items() if not hasattr(type(self), key)}

    def sums(self, k: Array, factors: Array) -> Array:
        """(points, d) and (sums, cells) factors f(R) -> (points, sums, n, n)."""
        whole = self._sparse_sums if self.is_sparse else lambda *at: unpack(self.packed_sums(*at))
        pieces = [whole(k[part], factors) for part in chunks(len(k), self.batch(len(factors)))]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def packed_sums(self, k: Array, factors: Array) -> Array:
        """The same for one chunk of a dense table, as the real matrices that `unpack` takes."""
        if factors is self.value_and_gradient and (planes := self._shared_planes(k)):
            packed = self._by_planes(k, planes)
        else:
            terms: Array = self.terms(k, factors).view(float).astype(self.precision, copy=False)
            if len(terms) <= FEW_SUMS and self._is_large:
                by_row = self._packed.reshape(self.size, 1, self.size, -1).swapaxes(2, 3)
                stacked = terms[:, None] if len(terms) <= ONE_BY_ONE else terms[None]
                packed = (stacked @ by_row).reshape(self.size, -1, self.size).swapaxes(0, 1)
            else:
                packed = terms @ self._packed.T
        return packed.reshape(len(k), len(factors), self.size, self.size)

    def blocks_of_sums(self, k: Array, factors: Array, vectors: Array) -> Array:
        """V† (sum) V, but for its trace, (points, sums, m, m), with V from (points, n, m).

        For a pair, three projections of a dense table serve any number of sums.
        """
        own = vectors[:, None].astype(np.result_type(self.precision, np.complex64))
        if vectors.shape[2] != 2:
            return packed_bras(self.packed_sums(k, factors), own) @ own
        densities = own @ PAULI.astype(own.dtype) @ dagger(own)
        weights = (densities.real + densities.imag).reshape(3 * len(k), -1)
        if len(weights) <= ONE_BY_ONE:
            weights = weights[:, None]
        projected = (weights @ self._packed).reshape(len(k), 3, -1)
        phases = self.terms(k, self.value).conj().astype(own.dtype)
        by_cell = projected.view(own.dtype) * phases[:, None]
        parts = by_cell.view(self.precision) @ factors.astype(own.dtype).view(self.precision).T
        return (parts.swapaxes(1, 2) @ PAULI.reshape(3, 4)).reshape(len(k), -1, 2, 2)

    @cached_property
    def single(self) -> "FourierSeries":
        """The same series with `packed_sums` in single precision."""
        twin = copy.copy(self)
        twin.precision, twin._packed = np.float32, self._packed.astype(np.float32)
        return twin

    def sparse_sum(self, k: Array, factor: Array) -> Any:
        """One sum at one k, as a SciPy sparse matrix."""
        from scipy.sparse import csc_matrix

        values = self._amplitude * self.terms(k[None], factor[None])[0, self._slot]
        half = csc_matrix((values, (self._row, self._column)), shape=(self.size, self.size))
        return half + half.conj().T

    def batch(self, sums: int) -> int:
        """How many k-points fit in one chunk."""
        each = 16 * sums * max(self.size**2, len(self.cells))
        return max(1, max(CHUNK_BYTES, min(self.dense_bytes, LARGEST_CHUNK_BYTES)) // each)

    @cached_property
    def gradient_and_hessian(self) -> Array:
        """The factors of the first derivatives, then of the distinct second derivatives."""
        return self.derivatives(derivative_orders(self.dimension)[1:])

    def bending(self, directions: Array) -> Array:
        """The factors that give the second derivative along each row of `directions`."""
        return (directions @ self.gradient) ** 2

    def blocks(self) -> Array:
        """(cells, n, n): t(R) for each of `cells`, the home cell halved."""
        blocks = np.zeros(len(self.cells) * self.size**2, complex)
        place = (self._slot * self.size + self._row) * self.size + self._column
        np.add.at(blocks, place, self._amplitude)
        return blocks.reshape(-1, self.size, self.size)

    def norm_bounds(self) -> Array:
        """(cells,): an upper bound on the spectral norm of each t(R)."""
        if not self.is_sparse:
            return np.linalg.norm(self.blocks(), 2, axis=(1, 2))
        # The spectral norm is at most the geometric mean of the largest row and column sums.
        largest = [
            np.bincount(
                self._slot * self.size + index, np.abs(self._amplitude), len(self.cells) * self.size
            )
            .reshape(-1, self.size)
            .max(axis=1)
            for index in (self._row, self._column)
        ]
        return np.sqrt(largest[0] * largest[1])

    @cached_property
    def weights(self) -> Array:
        """(cells,): the sum of the squared amplitudes of each t(R)."""
        return np.bincount(self._slot, np.abs(self._amplitude) ** 2, len(self.cells))

    @property
    def _is_large(self) -> bool:
        return len(self.cells) * self.size**2 >= SEPARATE_FROM

    def _shared_planes(self, k: Array) -> list[slice]:
        """The runs of points that share their last coordinate, if sharing it pays."""
        if not self._is_large or self.dimension < 2 or len(k) < POINTS_PER_PLANE:
            return []
        (changes,) = (k[1:, -1] != k[:-1, -1]).nonzero()
        if POINTS_PER_PLANE * (len(changes) + 1) > len(k) or not self._stacks:
            return []
        edges = [0, *(changes + 1), len(k)]
        return list(map(slice, edges, edges[1:]))

    def _by_planes(self, k: Array, planes: list[slice]) -> Array:
        """Packed H and dH/dk, (points, 1 + d, n²), summed over the last axis once a plane."""
        assert self._stacks is not None
        rates, last_rates, coefficients = self._stacks
        factors = np.vstack([np.ones(rates.shape[1]), rates])[:, None]
        phases = np.multiply(np.exp(k[:, :-1] @ rates), factors, order="C").view(float)
        phases = phases.astype(self.precision, copy=False)
        packed: Array = np.empty((1 + self.dimension, len(k), self.size**2), self.precision)
        z = np.exp(k[[plane.start for plane in planes], -1:] * last_rates)
        z = z[:, None] * [np.ones(len(last_rates)), last_rates]
        # A phase z turns the coefficients of the cosine and the sine into each other.
        turns: Array = np.stack([z, 1j * z], axis=2).view(float).astype(self.precision, copy=False)
        for plane, turn in zip(planes, turns, strict=True):
            summed = (turn.reshape(4, -1) @ coefficients).reshape(-1, 2, 2, self.size**2)
            value, slope = summed.swapaxes(0, 1).reshape(2, -1, self.size**2)
            own = phases[:, plane].reshape(-1, len(value))
            packed[:-1, plane] = (own @ value).reshape(self.dimension, -1, self.size**2)
            np.matmul(phases[0, plane], slope, out=packed[-1, plane])
        return packed.swapaxes(0, 1)

    @cached_property
    def _stacks(self) -> tuple[Array, Array, Array] | None:
        """`_packed` in stacks of cells that differ only along the last axis, padded with zeros.

        First come 2πi R for the other axes (d - 1, stacks) and for the last (layers,), then the
        coefficients (stacks, 2 layers, n²). None if the padding would dominate.
        """
        bases, stack = distinct_cells(self.cells[:, :-1], "the model")
        heights, layer = np.unique(self.cells[:, -1], return_inverse=True)
        if len(bases) * len(heights) > 3 * len(self.cells):
            return None
        coefficients: Array = np.zeros((len(bases), len(heights), 2, self.size**2), self.precision)
        coefficients[stack, layer] = self._packed.T.reshape(len(self.cells), 2, -1)
        return (
            2j * np.pi * bases.T,
            2j * np.pi * heights,
            coefficients.reshape(len(bases), -1, self.size**2),
        )

    def terms(self, k: Array, factors: Array) -> Array:
        """(points × sums, cells): f(R) exp(2πi k·R)."""
        if len(k) * len(self.cells) < MANY_PHASES or len(self.cells) < 2 * self._factor_count:
            phases = np.exp(k @ self.gradient)
        else:
            phases = np.ones((1, 1), complex)
            for along, (steps, place) in zip(k.T, self._steps, strict=True):
                phases = phases * np.exp(2j * np.pi * np.outer(along, steps)).take(place, axis=1)
        return np.multiply(phases[:, None], factors, order="C").reshape(-1, len(self.cells))

    @cached_property
    def _factor_count(self) -> int:
        return sum(len(steps) for steps, _ in self._steps)

    @cached_property
    def _steps(self) -> list[tuple[Array, Array]]:
        """For each axis, the distinct entries of R, and which of them each cell has."""
        return [np.unique(entries, return_inverse=True) for entries in self.cells.T]

    def _sparse_sums(self, k: Array, factors: Array) -> Array:
        half = (self._scatter @ self.terms(k, factors).T).T
        half = half.reshape(len(k), len(factors), self.size, self.size)
        return half + dagger(half)

    @cached_property
    def _packed(self) -> Array:
        """(n², 2 cells) real: the coefficients of the cosine and the sine of each cell.

        A Hermitian matrix is held as (Re + Im) / 2, whose symmetric and antisymmetric parts give
        it back. With R paired to -R, that leaves an eighth of the work of a complex product.
        """
        # t + t† and i (t - t†), from the places of t and of its transpose.
        plus = (self._amplitude.real + self._amplitude.imag) / 2
        minus = (self._amplitude.real - self._amplitude.imag) / 2
        row, column, count = self._row.astype(int), self._column.astype(int), len(self.cells)
        packed = np.zeros(self.size**2 * count, complex)
        np.add.at(packed, (row * self.size + column) * count + self._slot, plus + 1j * minus)
        np.add.at(packed, (column * self.size + row) * count + self._slot, minus - 1j * plus)
        return packed.view(float).reshape(self.size**2, -1)

    @cached_property
    def _scatter(self) -> Any:
        from scipy.sparse import csr_matrix

        place = self._row * np.int64(self.size) + self._column, self._slot
        return csr_matrix((self._amplitude, place), shape=(self.size**2, len(self.cells)))


class PackedSeries(FourierSeries):
    """A dense series that is given as its packed table, in which form series add quickly."""

    def __init__(self, cells: Array, table: Array) -> None:
        """`cells` are the home cell and one of each pair ±R; `table` is `packed_table` of those."""
        self.cells, self.table, self.is_sparse = cells, table, False
        self.size, self.dimension = math.isqrt(len(table)), cells.shape[1]
        self._set_factors()

    def blocks(self) -> Array:
        cosines, sines = unpack(self.table.T.reshape(-1, 2, self.size, self.size)).swapaxes(0, 1)
        return (cosines - 1j * sines) / 2

    @cached_property
    def weights(self) -> Array:
        return np.einsum("ec,ec->c", self.table, self.table).reshape(-1, 2).sum(axis=1)

    @cached_property
    def _packed(self) -> Array:
        return self.table


def packed_table(blocks: Array) -> Array:
    """t(R), (cells, n, n), with the home cell halved -> the table (n², 2 cells) of a series."""
    plus, minus = (blocks.real + blocks.imag) / 2, (blocks.real - blocks.imag) / 2
    parts = plus + minus.swapaxes(1, 2), minus - plus.swapaxes(1, 2)
    return np.ascontiguousarray(np.stack(parts, axis=1).reshape(2 * len(blocks), -1).T)
