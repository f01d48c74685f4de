"""The bands of a family over (x, u), with energies measured from one fixed offset."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from diracfinder.arrays import Array, chunks
from diracfinder.hamiltonian.bands import (
    Bands,
    Sample,
    by_order,
    diagonalize_inside,
    diagonalize_packed,
    join,
)
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.hamiltonian.large import bands_of
from diracfinder.hamiltonian.monomials import series_of
from diracfinder.hamiltonian.series import CHUNK_BYTES, derivative_orders, packed_bras, unpack
from diracfinder.scales import BUDGET, FLAT_ERROR, MARGIN, RESOLUTION, SEEDS_AT_ONCE
from diracfinder.search.features import Features
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import Scales
from diracfinder.tracking.family import ModelFamily, Place
from diracfinder.tracking.interpolation import Interpolant
from diracfinder.workers.runner import Progress

# Microseconds of work between two reports of progress.
TICK = BUDGET / MARGIN**2


def family_bands(family: ModelFamily, like: Bands) -> "FamilyBands":
    """The bands that `like`, from a search of one member, computes; and with its offset."""
    if like.has_all and family.polynomial:
        return _Interpolated(family, like, family.polynomial)
    return FamilyBands(family, like)


def gap_in_family(features: Features, bands: "FamilyBands", scales: Scales) -> Gap:
    """The gap of one search, with its bands and its window counted as the family counts them."""
    gap, own = features.gap, features.runner.bands
    low, high = (edge + own.offset - bands.offset for edge in gap.window)
    cluster = gap.cluster.shifted(own.first - bands.first)
    return gap._replace(cluster=cluster, scales=scales, window=(low, high))


class FamilyBands:
    """For any family, by building its model at each u. Beyond the range it stays as at the edge."""

    def __init__(self, family: ModelFamily, like: Bands) -> None:
        self.family, self.like, self.dimension = family, like, like.dimension
        self.first, self.offset, self.cost = like.first, like.offset, like.cost
        self.diagonalizations = 0
        self.progress: Progress | None = None
        self.kinks: list[float] = []  # the u of the first parameter at which H is not smooth
        self._bands = lru_cache(max(family.cache_size, 3))(self._build)

    def check_holds(self, start: int, stop: int) -> None:
        """Raise if these bands run up to the edge of those computed."""
        self.like.check_holds(start, stop)

    @contextmanager
    def fixed(self, u: Array | float, beyond: bool = False) -> Iterator[Bands]:
        """The bands at one place, from their own offset, with their work counted.

        With `beyond`, a polynomial goes on past the range, to show the far side of an event there.
        """
        place = np.atleast_1d(u) if beyond else np.clip(np.atleast_1d(u), 0.0, 1.0)
        bands = self._bands(tuple(place.tolist())).uncounted()
        yield bands
        self.count_work(bands.diagonalizations)

    def count_work(self, count: int) -> None:
        """Add these diagonalizations, and report each TICK of work."""
        ticks = [
            int(n * self.cost / TICK)
            for n in (self.diagonalizations, self.diagonalizations + count)
        ]
        self.diagonalizations += count
        if self.progress and ticks[1] > ticks[0]:
            # The work that is left is not known, so the bar only ever nears its end.
            self.progress(
                f"following {' and '.join(self.family.names)}", ticks[1], ticks[1] + SEEDS_AT_ONCE
            )

    def energies(self, x: Array) -> Array:
        """(points, d + parameters) -> (points, bands)."""
        found = []
        for place in x:
            with self.fixed(place[self.dimension :]) as bands:
                found.append(bands.energies(place[None, : self.dimension]) + bands.offset)
        return np.concatenate(found) - self.offset

    def sample(self, x: Array, rows: slice) -> Sample:
        """The sample at (x, u). Of dH/du, only the block of `rows` is filled in."""
        samples = []
        for k, u in zip(x[:, : self.dimension], x[:, self.dimension :], strict=True):
            with self.fixed(u) as bands:
                energies, vectors, slopes = bands.sample(k[None], rows)
            along_u, inside = np.zeros((1, len(u), *slopes.shape[2:]), complex), np.clip(u, 0, 1)
            for axis, step in enumerate(FLAT_ERROR * np.eye(len(u))):
                ends = np.clip([inside - step, inside + step], 0, 1)
                before, after = (
                    self._bands(tuple(end)).block(k, vectors[0]) for end in ends.tolist()
                )
                along_u[0, axis, :, rows] = (after - before) / (ends[1] - ends[0])[axis]
            energies = energies + bands.offset - self.offset
            samples.append(Sample(energies, vectors, np.concatenate([slopes, along_u], axis=1)))
        return join(samples)

    def states(self, x: Array, rows: slice) -> tuple[Array, Array]:
        """The energies and the vectors of the sample."""
        return self.sample(x, rows)[:2]

    def derivatives(self, x: Array) -> tuple[Array, Array | None]:
        """H and S at one (x, u), with their derivatives as in `derivative_orders`."""
        # Differences of fourth order, at five values that stay within the range.
        k, step = x[:-1], RESOLUTION
        values = np.clip(x[-1], 2 * step, 1 - 2 * step) + step * np.arange(-2, 3)
        weights = np.linalg.inv(np.vander(values - x[-1], increasing=True))[:3] * [[1], [1], [2]]
        orders = derivative_orders(len(x))

        def sums(series: list[Any]) -> Array:
            each = [own.sums(k[None], own.derivatives(orders[:, :-1]))[0] for own in series]
            return np.einsum("su,usmn->smn", weights[orders[:, -1]], each)

        tables = [self.family.hoppings(u) for u in values]
        overlaps = [series_of(own) for table in tables if (own := table.overlaps)]
        return sums([series_of(table) for table in tables]), sums(overlaps) if overlaps else None

    def _build(self, u: Place) -> Bands:
        if (polynomial := self.family.polynomial) is None:
            return bands_of(self.family.hoppings(u)).narrowed(*self.like.asked)
        series = polynomial.series(np.array(u), self.offset, self.family.zone.is_box)
        return self.like.of_series(series, self.offset).narrowed(*self.like.asked)


class _Interpolated(FamilyBands):
    """For a piecewise smooth family of small models, at many u at once."""

    def __init__(self, family: ModelFamily, like: Bands, polynomial: Interpolant) -> None:
        super().__init__(family, like)
        self._polynomial, self._size = polynomial, like.count
        self.kinks = sorted({float(patch.box[0, 0]) for patch in polynomial.patches} - {0.0})
        self._series = self._build((0.0,) * len(family.names)).series
        # One row of the table for each cell of each term, so that one product gives every sum.
        cells, tables = zip(*polynomial.terms, strict=True)
        self._term = np.repeat(np.arange(len(cells)), list(map(len, cells)))
        self._cell, self._table = np.concatenate(cells), np.hstack(tables).T.copy()
        # Each sum is a derivative of H, of these orders in the coordinates.
        orders = derivative_orders(self.dimension + len(family.names))
        self._in_k = self._series.derivatives(orders[:, : self.dimension])
        self._in_u = orders[:, self.dimension :]

    def energies(self, x: Array) -> Array:
        return np.concatenate(
            [eigenvalues(unpack(sums[:, 0])) for sums in self._sums(x, slice(1), self._table)]
        )

    def sample(self, x: Array, rows: slice) -> Sample:
        return join(
            [
                diagonalize_packed(sums, rows)
                for sums in self._sums(x, slice(1 + x.shape[1]), self._table)
            ]
        )

    def inner_sample(self, x: Array, rows: slice) -> Sample:
        """The sample with the slopes among the bands `rows` alone."""
        return join(
            [
                diagonalize_inside(sums, rows)
                for sums in self._sums(x, slice(1 + x.shape[1]), self._table)
            ]
        )

    def second_order(self, x: Array, rows: slice) -> tuple[Sample, Array]:
        """The sample, and the blocks of the second derivatives."""
        first, total = slice(1 + x.shape[1]), slice(len(self._in_k))
        if not self.like.has_single:
            parts = self._sums(x, total, self._table)
            return by_order(
                join([diagonalize_packed(sums, rows) for sums in parts]), x.shape[1], rows
            )
        sample, second = self.sample(x, rows), slice(first.stop, total.stop)
        vectors, blocks = sample.vectors[:, None].astype(np.complex64), list[Array]()
        for sums in self._sums(x, second, self._single):  # six digits will do
            own, vectors = vectors[: len(sums)], vectors[len(sums) :]
            blocks.append(packed_bras(sums, own) @ own)
        return sample, np.concatenate(blocks)

    def derivatives(self, x: Array) -> tuple[Array, Array | None]:
        (sums,) = self._sums(x[None], slice(len(self._in_k)), self._table)
        matrices = unpack(sums[0])
        matrices[0] += self.offset * np.eye(self._size)
        return matrices, None

    @cached_property
    def _single(self) -> Array:
        return self._table.astype(np.float32)

    def _sums(self, x: Array, which: slice, table: Array) -> Iterator[Array]:
        """These of the sums, packed, (points, sums, n, n), in chunks."""
        in_u, in_k, size = self._in_u[which], self._in_k[which], self._size
        for part in chunks(len(x), max(1, CHUNK_BYTES // (16 * len(in_u) * max(table.shape)))):
            factors = self._polynomial.factors(x[part, self.dimension :], int(in_u.max()))
            weights = factors[in_u, :, :, np.arange(in_u.shape[1])].prod(axis=1).swapaxes(0, 1)
            phases = self._series.terms(x[part, : self.dimension], in_k)
            phases = phases.reshape(-1, len(in_k), phases.shape[1])
            products = phases.take(self._cell, axis=2) * weights.take(self._term, axis=2)
            products = products.reshape(-1, len(self._cell)).view(float)
            sums = products.astype(table.dtype, copy=False) @ table
            if not which.start:  # H itself is among them
                self.count_work(len(phases))
                sums[:: len(in_u), :: size + 1] -= self.offset / 2
            yield sums.reshape(-1, len(in_u), size, size)
