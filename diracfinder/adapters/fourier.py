"""Recovers the exact hoppings from a function H(k), in either gauge.

With orbital positions τ, H_ij(k + e) = H_ij(k) exp(2πi e·(τ_j - τ_i)) for each whole vector e of
reduced k. That gives τ, and what is left once its phases are taken out is periodic. A discrete
Fourier transform then gives the hoppings. They are checked where they differ most from the formula,
which peaks.py finds, and the range is measured again on lines through any place that fails.
"""

from collections.abc import Callable

import numpy as np

from diracfinder.adapters.peaks import places_to_check, series_at
from diracfinder.arrays import EPSILON, Array, dagger, generic_points, grid_indices
from diracfinder.errors import InputError
from diracfinder.hamiltonian.limits import MAX_HOPPINGS, MAX_MAGNITUDE, NOT_FINITE, check_limit
from diracfinder.hamiltonian.table import Hoppings

# A formula's rounding, as a share of its largest entry. Coefficients below it are zero.
ROUNDING = 20 * EPSILON
# It must be Hermitian and periodic, and match its hoppings, to this share.
AGREEMENT = 2e-12
# Entries below this share have too few digits to give a position.
SIGNIFICANT = 1e-7
# Positions this near a fraction with this denominator are that fraction.
NEAR_FRACTION, DENOMINATOR = 1e-9, 5040
# The longest hopping sought, in cells, and the most samples of the zone.
LONGEST, MOST_SAMPLES = 256, 2_000_000

Matrix = Callable[[Array], object]  # of one k


class NotPeriodic(InputError):
    """H(k) does not have the periods of the lattice."""


def positions_of(sample: "Sampler", dimension: int, like: Array | None = None) -> Array:
    """(n, d): the orbitals' reduced positions, as near `like` as they can be."""
    k = generic_points(3, dimension) - 0.4
    values = sample.hermitian(k)
    shifted = np.array([sample(k + step) for step in np.eye(dimension)])
    return _positions(values, shifted, sample.scale, sample.where, like)


def hoppings_of(sample: "Sampler", positions: Array) -> Hoppings:
    """From H at reduced k, in the gauge of these positions."""
    (size, dimension), where = positions.shape, sample.where
    k = generic_points(2, dimension) - 0.4

    def periodic(points: Array) -> Array:
        phases = np.exp(2j * np.pi * points @ positions.T)
        return phases[:, :, None] * sample(points) / phases[:, None]

    ranges, before, anchor = np.zeros(dimension, int), np.full(dimension, -1), k[0]
    while True:
        for axis in range(dimension):
            others = int(np.delete(2 * ranges + 1, axis).prod())
            ranges[axis] = max(ranges[axis], _range(periodic, anchor, axis, sample, others))
            count = int((2 * ranges + 1).prod())
            check_limit(count, MOST_SAMPLES, "the number of cells that H(k) reaches", where)
            check_limit(count * size**2, MAX_HOPPINGS, "the number of hoppings", where)
        cells, blocks = _transformed(periodic, ranges, k[1], sample)
        places = places_to_check(periodic, cells, blocks, AGREEMENT * sample.scale)
        errors = np.array([_errors(periodic, at, cells, blocks).max() for at in places])
        if errors.max() <= AGREEMENT * sample.scale * len(cells) ** 0.5:
            return Hoppings.from_blocks(cells, blocks, where)
        if (ranges == before).all():
            raise _unbounded(_errors(periodic, places[errors.argmax()], cells, blocks), where)
        before, anchor = ranges.copy(), places[errors.argmax()]


def _errors(periodic: Callable[[Array], Array], k: Array, cells: Array, blocks: Array) -> Array:
    return np.abs(series_at(k, cells, blocks) - periodic(k[None])[0])


def _transformed(
    periodic: Callable[[Array], Array], ranges: Array, shift: Array, sample: "Sampler"
) -> tuple[Array, Array]:
    """The cells within these ranges, and their blocks t(R)."""
    counts = 2 * ranges + 1
    indices = grid_indices(counts)
    cells = (indices + ranges) % counts - ranges
    # The grid is shifted off Γ and the faces, where a formula may be 0/0.
    on_grid = periodic((shift + indices) / counts)
    spectrum = np.fft.fftn(on_grid.reshape(*counts, -1), axes=range(len(counts)), norm="forward")
    blocks = spectrum.reshape(on_grid.shape)
    blocks *= np.exp(-2j * np.pi * cells @ (shift / counts))[:, None, None]
    opposite = np.ravel_multi_index(tuple((-indices % counts).T), counts)
    parts = ((blocks + dagger(blocks[opposite])) / 2).copy().view(float)
    return cells, np.where(np.abs(parts) > ROUNDING * sample.scale, parts, 0.0).view(complex)


class Sampler:
    """The user's function, checked at every call."""

    def __init__(self, matrix: Matrix, where: str, kind: str = "") -> None:
        self.matrix, self.where, self.kind = matrix, where, kind
        self.shape: tuple[int, ...] | None = None
        self.scale = float(np.finfo(float).tiny)  # the largest entry met at any real k

    def __call__(self, points: Array) -> Array:
        values = self.unbounded(points)
        if np.isrealobj(points):
            if not (finite := (sizes := np.abs(values)) < MAX_MAGNITUDE).all():
                _, i, j = np.argwhere(~finite)[0]
                raise InputError(f"{self.where}: entry ({i}, {j}) of H(k) is {NOT_FINITE}.")
            self.scale = max(self.scale, float(sizes.max()))
        return values

    def hermitian(self, points: Array) -> Array:
        """The same, refused unless they are Hermitian."""
        values = self(points)
        if (excess := np.abs(values - dagger(values)).max(axis=0)).max() > AGREEMENT * self.scale:
            i, j = np.unravel_index(excess.argmax(), excess.shape)
            cause = "is not real" if i == j else f"is not the conjugate of entry ({j}, {i})"
            raise InputError(f"{self.where}: H(k) is not Hermitian: entry ({i}, {j}) {cause}.")
        return values

    def unbounded(self, points: Array) -> Array:
        """The same, whatever their size."""
        values = []
        for k in points:
            try:
                value = np.array(self.matrix(k), complex)
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"{self.where}: H failed at {self.kind}k = {k}: {error!r}"
                ) from error
            self.shape = self.shape or value.shape[:1] * 2
            if value.ndim != 2 or value.shape != self.shape or not value.size:
                raise InputError(
                    f"{self.where}: H(k) must be one square matrix, not of the shape {value.shape}."
                )
            values.append(value)
        return np.array(values)


def _positions(
    values: Array, shifted: Array, scale: float, where: str, like: Array | None
) -> Array:
    """(n, d): τ, along the strongest entries, from H at some k and at each k + e."""
    size, strength = values.shape[1], np.abs(values).max(axis=0)
    steps = np.angle((shifted * values.conj()).sum(axis=1)).transpose(1, 2, 0) / (2 * np.pi)
    like = np.zeros((size, len(shifted))) if like is None or len(like) != size else like
    positions, placed = like.copy(), np.zeros(size, bool)
    while not placed.all():
        links = strength * np.outer(placed, ~placed)
        i, j = np.unravel_index(links.argmax(), links.shape)
        if links[i, j] <= SIGNIFICANT * scale:
            placed[placed.argmin()] = True
            continue
        position = positions[i] + steps[i, j]
        fraction = np.rint(position * DENOMINATOR) / DENOMINATOR
        position = np.where(np.abs(fraction - position) < NEAR_FRACTION, fraction, position)
        # A half is nearest to both its images, so the tie is broken the same way every time.
        positions[j], placed[j] = position - np.rint(position - like[j] - 1e-7), True
    phases = np.exp(2j * np.pi * (positions - positions[:, None])).transpose(2, 0, 1)
    errors = np.abs(shifted - values * phases[:, None]).max(axis=(0, 1))
    if errors.max() > AGREEMENT * scale:
        i, j = np.unravel_index(errors.argmax(), errors.shape)
        raise NotPeriodic(f"{where}: entry ({i}, {j}) of H(k) is not periodic")
    return positions


def _range(
    periodic: Callable[[Array], Array], k: Array, axis: int, sample: Sampler, others: int
) -> int:
    """How many cells the hoppings reach along one axis, as seen on the line through k.

    `others` is the number of cells known across that axis.
    """
    count, step = 7, np.eye(len(k))[axis]
    (fresh,) = periodic((k + 0.3819 * step)[None])
    while True:
        cells = np.fft.fftfreq(count, 1 / count)
        terms = np.fft.fft(periodic(k + np.outer(np.arange(count) / count, step)), axis=0) / count
        errors = np.abs(np.tensordot(np.exp(2j * np.pi * 0.3819 * cells), terms, 1) - fresh)
        rounding = ROUNDING * sample.scale * count**0.5
        if errors.max() <= 10 * rounding:
            needed = np.abs(terms).max(axis=(1, 2)) > rounding
            return round(np.abs(cells[needed]).max(initial=0))
        if count > 2 * LONGEST:
            raise _unbounded(errors, sample.where)
        # More cells than these are reached along this axis alone.
        check_limit(
            others * count * fresh.size, MAX_HOPPINGS, "the number of hoppings", sample.where
        )
        count = 2 * count + 1


def _unbounded(errors: Array, where: str) -> InputError:
    i, j = np.unravel_index(errors.argmax(), errors.shape)
    return InputError(
        f"{where}: entry ({i}, {j}) of H(k) is no sum of hoppings within {LONGEST} cells. It may "
        "have a kink or too sharp a peak, or be rounded; df.locate takes any matrix."
    )
