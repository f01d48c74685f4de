"""Bands in a basis that is not orthogonal: H c = E S c.

Löwdin's matrix S^(-1/2) H S^(-1/2) has the same bands, and is periodic and smooth in k, so all the
later layers can work on it unchanged. With S = U s U† and r = √s, let h be U† H U over r_i r_j. In
the basis U its derivative is h' + G h + h G†, where G_ij = -(U† S' U)_ij / (r_i (r_i + r_j)).
"""

import numpy as np

from diracfinder.arrays import Array, chunks, dagger, grid_indices, lattice_points
from diracfinder.errors import InputError
from diracfinder.hamiltonian.bands import Bands, Sample, diagonalize, join
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.hamiltonian.series import FourierSeries
from diracfinder.hamiltonian.table import Hoppings, cell_keys

# An eigenvalue of S below this share of the largest leaves the bands fewer than half their digits.
SINGULAR = 1e-9
# S is sampled at this many points for each cell of its range, within this many microseconds.
POINTS_PER_CELL, CHECK_BUDGET = 8, 2e6
# Its least eigenvalue is then followed downhill from this many places, over so many halvings.
LOWEST_PLACES, HALVINGS = 3, 14
# The second difference for the bending takes this share of the step that it stands for.
BENDING_STEP = 0.05


def not_positive(k: Array, lowest: float) -> InputError:
    """The error for a basis that is no basis."""
    place = ", ".join(f"{entry:.6g}" for entry in k + 0.0)
    return InputError(
        f"The overlap matrix is not positive definite: at k = ({place}) it has the eigenvalue "
        f"{lowest:.3g}. Check the overlaps, and that none of long range was cut off."
    )


def check_positive(overlaps: Hoppings) -> None:
    """Refuse an S that is not positive definite somewhere in the zone."""
    home = (overlaps.row == overlaps.column) & (cell_keys(overlaps.cells)[overlaps.cell] == 0)
    margins = np.where(home, overlaps.amplitude.real, -np.abs(overlaps.amplitude))
    if np.bincount(overlaps.row, margins, overlaps.size).min() > 1e3 * SINGULAR:
        return  # by Gershgorin's theorem
    bands = Bands(overlaps)
    counts = np.maximum(POINTS_PER_CELL * np.abs(overlaps.cells).max(axis=0), 1)
    while counts.prod() * bands.cost > CHECK_BUDGET and counts.max() > 1:
        counts = (counts + 1) // 2
    k, step = grid_indices(counts) / counts, (counts > 1) / counts
    around = np.unique(lattice_points((0.0, -1.0, 1.0), len(counts)) * step, axis=0)
    rounds = (
        HALVINGS if HALVINGS * LOWEST_PLACES * len(around) * bands.cost <= 5 * CHECK_BUDGET else 0
    )
    for halving in range(rounds + 1):
        levels = bands.energies(k) + bands.offset
        order = levels[:, 0].argsort(kind="stable")[:LOWEST_PLACES]
        if levels[order[0], 0] <= SINGULAR * levels.max():
            raise not_positive(k[order[0]], levels[order[0], 0])
        k = np.unique(
            (k[order, None] + around / 2 ** (halving + 1)).reshape(-1, len(counts)), axis=0
        )


class OverlapBands(Bands):
    """All the bands of a small model with overlaps. Its eigenvectors are Löwdin's."""

    overlap: FourierSeries

    @property
    def cost(self) -> float:
        return 4 * super().cost

    def energies(self, x: Array) -> Array:
        self.diagonalizations += len(x)
        return np.concatenate([eigenvalues(self._lowdin(part, 1)[:, 0]) for part in self._parts(x)])

    def sample(self, x: Array, rows: slice, factors: Array | None = None) -> Sample:
        self.diagonalizations += len(x)
        return join(
            [diagonalize(self._lowdin(p, 1 + self.dimension), rows) for p in self._parts(x)]
        )

    def bent_sample(self, x: Array, rows: slice, steps: Array) -> Sample:
        self.diagonalizations += len(x)
        samples = []
        for part in self._parts(x):
            own = self._lowdin(part, 1 + self.dimension)
            bends = [
                self._lowdin(part + step, 1) + self._lowdin(part - step, 1) - 2 * own[:, :1]
                for step in BENDING_STEP * steps
            ]
            matrices = np.hstack([own, np.hstack(bends) / (2 * BENDING_STEP**2)])
            samples.append(diagonalize(matrices, rows))
        return join(samples)

    def _matrix(self, k: Array, factor: Array) -> Array:
        return self._lowdin(k[None], 1)[0, 0]

    def _parts(self, x: Array) -> list[Array]:
        return [x[part] for part in chunks(len(x), self.series.batch(4 * (1 + self.dimension)))]

    def _lowdin(self, x: Array, count: int) -> Array:
        """(points, count, n, n): Löwdin's matrix, followed by its derivatives if count > 1."""
        factors = self.series.value_and_gradient[:count]
        hamiltonian, overlap = self.series.sums(x, factors), self.overlap.sums(x, factors)
        levels, basis = np.linalg.eigh(overlap[:, 0])
        if levels.min(initial=1) <= 0:
            raise not_positive(x[levels[:, 0].argmin()], levels.min())
        roots, basis = np.sqrt(levels)[:, None], basis[:, None]
        scaled = basis / roots[:, :, None]
        reduced = dagger(scaled) @ hamiltonian @ scaled
        turning = dagger(scaled) @ overlap[:, 1:] @ basis / -(roots[..., None] + roots[:, :, None])
        turning = turning @ reduced[:, :1]
        reduced[:, 1:] += turning + dagger(turning)
        return basis @ reduced @ dagger(basis)
