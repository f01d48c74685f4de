"""The bands in single precision, which is up to twice as quick, where few digits will do."""

from collections.abc import Callable

import numpy as np

from diracfinder.arrays import Array
from diracfinder.hamiltonian.bands import (
    Bands,
    Sample,
    diagonalize_inside,
    diagonalize_packed,
    join,
)
from diracfinder.hamiltonian.eigen import some_states
from diracfinder.hamiltonian.series import unpack
from diracfinder.hamiltonian.tridiagonal import all_energies

# Energies in single precision err by less than this share of the spectral width.
SINGLE_ERROR = 1e-6
# They will do for a difference that is this many times their error.
ABOVE_ERROR = 100.0
# They cannot hide a touching from a gap_tol of this many times their error.
ABOVE_SINGLE = 4.0


class SingleBands:
    """The methods of `Bands`, with the energies in double precision and the work counted there."""

    def __init__(self, bands: Bands) -> None:
        self.bands, self.series = bands, bands.series.single

    def energies(self, x: Array) -> Array:
        """(points, d) -> (points, bands)."""
        sums = self.bands.packed_chunks(x, self.series, self.series.value)
        return np.concatenate([all_energies(unpack(packed[:, 0])) for packed in sums], dtype=float)

    def states(self, x: Array, rows: slice) -> tuple[Array, Array]:
        """The energies, and the vectors `rows` in single precision."""
        sums = self.bands.packed_chunks(x, self.series, self.series.value)
        energies, vectors = zip(*(some_states(unpack(p[:, 0]), rows) for p in sums), strict=True)
        return np.concatenate(energies, dtype=float), np.concatenate(vectors)

    def sample(self, x: Array, rows: slice) -> Sample:
        """The sample at (points, d). Its slopes are many, and stay in single precision."""
        return self._sample(x, rows, diagonalize_packed, self.series.value_and_gradient)

    def inner_sample(self, x: Array, rows: slice) -> Sample:
        """The sample with the slopes among the bands `rows` alone."""
        return _doubled(self._sample(x, rows, diagonalize_inside, self.series.value_and_gradient))

    def bent_sample(self, x: Array, rows: slice, steps: Array) -> Sample:
        """The sample with (δ·∇)²H / 2, for each row δ of `steps`, after the first derivatives."""
        factors = np.vstack([self.series.value_and_gradient, self.series.bending(steps) / 2])
        return _doubled(self._sample(x, rows, diagonalize_packed, factors))

    def second_order(self, x: Array, rows: slice) -> tuple[Sample, Array]:
        """The sample, and the blocks of the second derivatives."""
        sample = self.sample(x, rows)
        return _doubled(sample), self.bands.hessian_blocks(x, sample.vectors)

    def _sample(
        self, x: Array, rows: slice, solve: Callable[[Array, slice], Sample], factors: Array
    ) -> Sample:
        sums = self.bands.packed_chunks(x, self.series, factors)
        energies, vectors, slopes = join([solve(packed, rows) for packed in sums])
        return Sample(energies.astype(float), vectors, slopes)


def _doubled(sample: Sample) -> Sample:
    return Sample(sample.energies, sample.vectors.astype(complex), sample.slopes.astype(complex))


def in_single(bands: Bands) -> Bands | SingleBands:
    """The bands to SINGLE_ERROR; or themselves, where that would be no quicker."""
    return SingleBands(bands) if bands.has_single else bands


def is_resolved(difference: Array | float, width: float) -> Array:
    """Whether single precision can measure this difference in a spectrum of this width."""
    return np.greater(difference, ABOVE_ERROR * SINGLE_ERROR * width)


def is_tolerated(gap_tol: float, width: float) -> bool:
    """Whether single precision can tell which gaps this tolerance counts as closed."""
    return gap_tol > ABOVE_SINGLE * SINGLE_ERROR * width
