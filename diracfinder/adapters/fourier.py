"""Recovers the exact hoppings from a function H(k), in either gauge.

With orbital positions τ, H_ij(k + e) = H_ij(k) exp(2πi e·(τ_j - τ_i)) for each whole vector e of
reduced k. That gives τ, and what is left once its phases are taken out is periodic. A discrete
Fourier transform then gives the hoppings, and fresh k-points check them.
"""

from collections.abc import Callable

import numpy as np

from diracfinder.arrays import EPSILON, Array, dagger, generic_points, grid_indices
from diracfinder.core.limits import MAX_HOPPINGS, MAX_MAGNITUDE, check_limit
from diracfinder.core.table import Hoppings
from diracfinder.errors import InputError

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

Matrix = Callable[[Array], object]  # of one reduced k


def hoppings_of(
    matrix: Matrix, dimension: int, where: str, like: Array | None = None
) -> tuple[Hoppings, Array]:
    """The hoppings, and the orbitals' reduced positions. Those lie as near `like` as they can."""
    sample = _Sampler(matrix, where)
    k = generic_points(3, dimension) - 0.4
    values = sample(k)
    scale = float(np.abs(values).max()) or 1.0
    if (excess := np.abs(values - dagger(values)).max(axis=0)).max() > AGREEMENT * scale:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        cause = "is not real" if i == j else f"is not the conjugate of entry ({j}, {i})"
        raise InputError(f"{where}: H(k) is not Hermitian: entry ({i}, {j}) {cause}.")
    shifted = np.array([sample(k + step) for step in np.eye(dimension)])
    positions = _positions(values, shifted, scale, where, like)

    def periodic(points: Array) -> Array:
        phases = np.exp(2j * np.pi * points @ positions.T)
        return phases[:, :, None] * sample(points) * phases[:, None].conj()

    ranges = np.array([_range(periodic, k[0], axis, scale, where) for axis in range(dimension)])
    counts = 2 * ranges + 1
    check_limit(int(counts.prod()), MOST_SAMPLES, "the number of cells that H(k) reaches", where)
    check_limit(int(counts.prod()) * values[0].size, MAX_HOPPINGS, "the number of hoppings", where)
    indices = grid_indices(counts)
    cells = (indices + ranges) % counts - ranges
    # The grid is shifted off Γ and the faces, where a formula may be 0/0.
    on_grid = periodic(k[1] / counts + indices / counts).reshape(*counts, -1)
    blocks = np.fft.fftn(on_grid, axes=range(dimension), norm="forward").reshape(
        -1, *values.shape[1:]
    )
    blocks *= np.exp(-2j * np.pi * cells @ (k[1] / counts))[:, None, None]
    opposite = np.ravel_multi_index(tuple((-indices % counts).T), counts)
    parts = ((blocks + dagger(blocks[opposite])) / 2).copy().view(float)
    blocks = np.where(np.abs(parts) > ROUNDING * scale, parts, 0.0).view(complex)
    fresh = generic_points(7, dimension)[3:] - 0.5
    errors = np.abs(np.tensordot(np.exp(2j * np.pi * fresh @ cells.T), blocks, 1) - periodic(fresh))
    if errors.max() > AGREEMENT * scale * len(cells) ** 0.5:
        raise _unbounded(errors.max(axis=0), where)
    return Hoppings.from_blocks(cells, blocks, where), positions


class _Sampler:
    """The user's function, checked at every call."""

    def __init__(self, matrix: Matrix, where: str) -> None:
        self.matrix, self.where = matrix, where
        self.shape: tuple[int, ...] | None = None

    def __call__(self, points: Array) -> Array:
        values = []
        for k in points:
            try:
                value = np.array(self.matrix(k), complex)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{self.where}: H failed at reduced k = {k}: {error!r}") from error
            self.shape = self.shape or value.shape[:1] * 2
            if value.ndim != 2 or value.shape != self.shape or not value.size:
                raise InputError(
                    f"{self.where}: H(k) must be one square matrix, not of the shape {value.shape}."
                )
            values.append(value)
        if not (finite := np.abs(values) < MAX_MAGNITUDE).all():
            _, i, j = np.argwhere(~finite)[0]
            raise InputError(f"{self.where}: entry ({i}, {j}) of H(k) is NaN or infinite.")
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
        raise InputError(
            f"{where}: entry ({i}, {j}) of H(k) is not periodic on this lattice, in any gauge. "
            "Check the lattice, and give it all its digits. A k·p polynomial has no zone; "
            "df.locate finds its touchings."
        )
    return positions


def _range(
    periodic: Callable[[Array], Array], k: Array, axis: int, scale: float, where: str
) -> int:
    """How many cells the hoppings reach along one axis."""
    count, step = 7, np.eye(len(k))[axis]
    (fresh,) = periodic((k + 0.3819 * step)[None])
    while True:
        cells = np.fft.fftfreq(count, 1 / count)
        terms = np.fft.fft(periodic(k + np.outer(np.arange(count) / count, step)), axis=0) / count
        errors = np.abs(np.tensordot(np.exp(2j * np.pi * 0.3819 * cells), terms, 1) - fresh)
        if errors.max() <= 10 * ROUNDING * scale * count**0.5:
            needed = np.abs(terms).max(axis=(1, 2)) > ROUNDING * scale * count**0.5
            return round(np.abs(cells[needed]).max(initial=0))
        if count > 2 * LONGEST:
            raise _unbounded(errors, where)
        count = 2 * count + 1


def _unbounded(errors: Array, where: str) -> InputError:
    i, j = np.unravel_index(errors.argmax(), errors.shape)
    return InputError(
        f"{where}: entry ({i}, {j}) of H(k) is no sum of hoppings within {LONGEST} cells. It may "
        "have a kink, or be rounded; df.locate takes any matrix."
    )
