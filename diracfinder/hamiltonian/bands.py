"""Eigenvalues, eigenvectors and velocity matrices of a model, counted and in bounded chunks."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from diracfinder.arrays import Array, chunks, dagger, generic_points
from diracfinder.hamiltonian.eigen import (
    STAGED_FROM,
    eigensystem,
    eigenvalues,
    some_states,
    states_for_bras,
)
from diracfinder.hamiltonian.monomials import series_of
from diracfinder.hamiltonian.series import FourierSeries, packed_bras, unpack
from diracfinder.hamiltonian.table import Hoppings, cell_keys

# From this many orbitals on, unpacking dH/dk costs more than the extra products that avoid it.
PACKED_FROM = 12
# Squared amplitudes within this factor of 1 stay far from the limits of single precision, 1e±38.
SINGLE_RANGE = 1e20
# Reading a table of more than these bytes costs as much as assembling some ten points from it, and
# screening reads it for each plane of cells, so a task gets at least this many points.
CACHED_BYTES, LEAST_BATCH = 2 * 1024**2, 256


class WindowTooNarrow(Exception):
    """Bands that meet run up to the edge of those computed, so more of them may meet."""


class Sample(NamedTuple):
    """The spectrum at some points, with the eigenvectors v of some consecutive bands."""

    energies: Array  # (points, bands), ascending
    vectors: Array  # (points, n, rows)
    slopes: Array  # (points, d, rows, bands): <v_row| dH/dx |v_band>


def diagonalize(matrices: Array, rows: slice) -> Sample:
    """The sample of (points, 1 + d, n, n): each matrix, followed by its derivatives."""
    energies, vectors = eigensystem(matrices[:, 0])
    count, size = len(matrices), matrices.shape[-1]
    chosen = vectors[:, :, rows]
    # Stacking the derivatives makes two products for each point, not two for each direction.
    applied = matrices[:, 1:].reshape(count, -1, size) @ chosen
    applied = applied.reshape(count, -1, size, chosen.shape[-1])
    bras = np.conjugate(applied.swapaxes(2, 3), order="C")
    return Sample(energies, chosen, (bras.reshape(count, -1, size) @ vectors).reshape(bras.shape))


def diagonalize_packed(packed: Array, rows: slice) -> Sample:
    """The same without unpacking the derivatives, of which only a few products are needed."""
    if packed.shape[-1] < PACKED_FROM:
        return diagonalize(unpack(packed), rows)
    energies, chosen, project = states_for_bras(unpack(packed[:, 0]), rows, packed.shape[1] - 1)
    bras = packed_bras(packed[:, 1:], chosen[:, None])
    slopes = project(bras.reshape(len(bras), -1, bras.shape[-1])).reshape(bras.shape)
    return Sample(energies, chosen, slopes)


def diagonalize_inside(packed: Array, rows: slice) -> Sample:
    """The same with the slopes among the bands `rows` alone."""
    if packed.shape[-1] < STAGED_FROM:
        energies, vectors, slopes = diagonalize_packed(packed, rows)
        return Sample(energies, vectors, slopes[..., rows])
    energies, vectors = some_states(unpack(packed[:, 0]), rows)
    own = vectors[:, None]
    return Sample(energies, vectors, packed_bras(packed[:, 1:], own) @ own)


def by_order(sample: Sample, dimension: int, rows: slice) -> tuple[Sample, Array]:
    """The sample with its first derivatives, and the blocks of the second, which came after."""
    first, second = sample.slopes[:, :dimension], sample.slopes[:, dimension:, :, rows]
    return sample._replace(slopes=first), second


def join(samples: list[Sample]) -> Sample:
    """One sample with the points of all."""
    if len(samples) == 1:
        return samples[0]
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


def mean_onsite(hoppings: Hoppings) -> float:
    """The mean of all bands over the zone."""
    diagonal = np.flatnonzero(hoppings.row == hoppings.column)
    on_site = diagonal[cell_keys(hoppings.cells)[hoppings.cell[diagonal]] == 0]
    return float(hoppings.amplitude[on_site].real.sum() / hoppings.size)


class Bands:
    """All the bands of a model.

    Energies are measured from `offset`, the mean on-site energy, so that a distant zero of energy
    costs no digits. Band indices count from `first`, and there are `count` of them.
    """

    has_all = True  # every band is computed

    def __init__(self, hoppings: Hoppings) -> None:
        self.offset = mean_onsite(hoppings)
        self.overlap: FourierSeries | None = None
        if overlaps := hoppings.overlaps:
            # Moving the zero of energy subtracts a multiple of S.
            self.offset /= mean_onsite(overlaps)
            shifted = hoppings.amplitude - self.offset * overlaps.amplitude
            self.series = FourierSeries(replace(hoppings, amplitude=shifted))
            self.overlap = FourierSeries(overlaps)
        else:
            self.series = series_of(hoppings, self.offset)
        self._count_all()

    @classmethod
    def of_series(cls, series: FourierSeries, offset: float) -> Self:
        """From a series from which `offset` has been subtracted."""
        bands = cls.__new__(cls)
        bands.series, bands.overlap, bands.offset = series, None, offset
        bands._count_all()
        return bands

    def _count_all(self) -> None:
        self.dimension = self.series.dimension
        self.first, self.count = 0, self.series.size
        self.asked = 0, self.count - 1  # the arguments of `narrowed` that gave these bands
        self.diagonalizations = 0

    @property
    def is_plain(self) -> bool:
        """Whether they are all the eigenvalues of one Fourier series."""
        return self.has_all and self.overlap is None

    @property
    def is_staged(self) -> bool:
        """Whether they come from a dense table, with enough orbitals for the staged solvers."""
        return self.is_plain and not self.series.is_sparse and self.count >= STAGED_FROM

    @property
    def has_single(self) -> bool:
        """Whether they are staged, and in units that keep products within single precision."""
        return self.is_staged and 1 / SINGLE_RANGE < self.series.weights.sum() < SINGLE_RANGE

    @property
    def condition(self) -> float:
        """By how much the overlaps magnify the rounding of the energies."""
        if self.overlap is None:
            return 1.0
        k = np.vstack([np.zeros(self.dimension), generic_points(2, self.dimension)])
        levels = np.linalg.eigvalsh(self.overlap.sums(k, self.overlap.value)[:, 0])
        return float(levels.max() / levels.min())

    def uncounted(self) -> Self:
        """The same bands with a count of their own, for a task that may run in another thread."""
        twin = copy.copy(self)
        twin.diagonalizations = 0
        return twin

    @property
    def cost(self) -> float:
        """Rough microseconds for one sampled point. Sizes of tasks and budgets follow from it."""
        size = self.series.size
        stored = 0 if self.series.is_sparse else len(self.series.cells) * size**2
        return 0.5 * size**2 * (1 + size / 200) + 3e-4 * stored + 0.1 * len(self.series.cells)

    @property
    def least_batch(self) -> int:
        """The fewest points for which reading a table too large for the caches is worth while."""
        return LEAST_BATCH if self.series.dense_bytes > CACHED_BYTES else 1

    def energies(self, x: Array) -> Array:
        """(points, d) -> (points, bands)."""
        self.diagonalizations += len(x)
        return np.concatenate(
            [
                eigenvalues(self.series.sums(x[part], self.series.value)[:, 0])
                for part in chunks(len(x), self.series.batch(1))
            ]
        )

    def sample(self, x: Array, rows: slice, factors: Array | None = None) -> Sample:
        """The sample at (points, d). `factors` of the series replace the first derivatives."""
        self.diagonalizations += len(x)
        series = self.series
        every = series.value_and_gradient if factors is None else np.vstack([series.value, factors])
        parts = chunks(len(x), series.batch(len(every)))
        if series.is_sparse:
            return join([diagonalize(series.sums(x[part], every), rows) for part in parts])
        return join([diagonalize_packed(series.packed_sums(x[n], every), rows) for n in parts])

    def inner_sample(self, x: Array, rows: slice) -> Sample:
        """The sample with the slopes among the bands `rows` alone, (points, d, rows, rows)."""
        if not self.is_staged:
            energies, vectors, slopes = self.sample(x, rows)
            return Sample(energies, vectors, slopes[..., rows])
        sums = self.packed_chunks(x, self.series, self.series.value_and_gradient)
        return join([diagonalize_inside(packed, rows) for packed in sums])

    def states(self, x: Array, rows: slice) -> tuple[Array, Array]:
        """The energies and the vectors of the sample."""
        if not self.is_staged:
            return self.sample(x, rows)[:2]
        sums = self.packed_chunks(x, self.series, self.series.value)
        parts = [some_states(unpack(packed[:, 0]), rows) for packed in sums]
        energies, vectors = map(np.concatenate, zip(*parts, strict=True))
        return energies, vectors

    def packed_chunks(self, x: Array, series: FourierSeries, factors: Array) -> Iterator[Array]:
        """The packed sums of a dense `series` at x, a chunk at a time, counted as diagonalized."""
        self.diagonalizations += len(x)
        for part in chunks(len(x), series.batch(len(factors))):
            yield series.packed_sums(x[part], factors)

    def bent_sample(self, x: Array, rows: slice, steps: Array) -> Sample:
        """The sample with (δ·∇)²H / 2, for each row δ of `steps`, after the first derivatives."""
        return self.sample(
            x, rows, np.vstack([self.series.gradient, self.series.bending(steps) / 2])
        )

    def second_order(self, x: Array, rows: slice) -> tuple[Sample, Array] | None:
        """The sample, and `hessian_blocks` of its vectors; None without all the bands."""
        if self.has_single:
            sample = self.sample(x, rows)
            return sample, self.hessian_blocks(x, sample.vectors)
        if not self.is_plain:
            return None
        return by_order(self.sample(x, rows, self.series.gradient_and_hessian), x.shape[1], rows)

    def hessian_blocks(self, x: Array, vectors: Array) -> Array:
        """(points, distinct second derivatives, m, m), to six digits and with any trace."""
        series, factors = self.series.single, self.series.gradient_and_hessian[self.dimension :]
        parts = chunks(len(x), series.batch(len(factors)))
        return np.concatenate([series.blocks_of_sums(x[n], factors, vectors[n]) for n in parts])

    def block(self, k: Array, vectors: Array) -> Array:
        """V† H(k) V for (n, m) vectors, with the offset included."""
        return dagger(vectors) @ (
            self._matrix(k, self.series.value[0]) @ vectors + self.offset * vectors
        )

    def _matrix(self, k: Array, factor: Array) -> Any:
        return self.series.sums(k[None], factor[None])[0, 0]

    def counts_below(self, x: Array, levels: Array) -> Array:
        """(points, levels): how many of the model's bands lie below each energy."""
        return (self.energies(x)[:, :, None] < levels).sum(axis=1)

    def check_holds(self, start: int, stop: int) -> None:
        """Make sure that the bands start..stop-1 have a neighbour in view on each side."""
        if (start == 0 < self.first) or (stop == self.count < self.series.size - self.first):
            raise WindowTooNarrow

    def narrowed(self, lowest: int, highest: int) -> "Bands":
        """Bands that include these two, by the model's own indices. Small models keep all."""
        return self

    def width(self, energies: Array) -> float:
        """The model's spectral width, estimated with the help of a sample of these bands."""
        return float(np.ptp(energies))
