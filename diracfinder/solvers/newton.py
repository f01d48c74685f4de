"""The iteration x -> x - J⁺F of Berkolaiko and Parulekar; target.py defines F and J.

With J square and regular it converges quadratically. At a degenerate point the pseudoinverse still
converges, linearly, and deflation.py does better.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from diracfinder.arrays import Array
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.hamiltonian.single_precision import SingleBands, in_single, is_tolerated
from diracfinder.solvers.gauss_newton import Linearised, gauss_newton
from diracfinder.solvers.target import Cluster, Family, inner_sample

Own = TypeVar("Own", bound=Family)


class Scales(NamedTuple):
    """The energies against which the iteration judges."""

    width: float  # of the spectrum
    gap_tol: float  # gaps up to this count as closed


class Runs(NamedTuple):
    """Where each run ended. `history` has the iterates up to there, and NaN after."""

    x: Array  # (runs, d)
    energies: Array  # (runs, bands)
    vectors: Array  # (runs, n, m): the cluster's eigenvectors
    blocks: Array  # (runs, d, m, m): the cluster's block of dH/dx
    history: Array  # (runs, steps, d)

    def take(self, index: Array | slice) -> "Runs":
        """Some of the runs."""
        return Runs(*(field[index] for field in self))

    def iterates(self, run: int | np.integer) -> Array:
        """(steps + 1, d): one run's history."""
        return self.history[run][~np.isnan(self.history[run, :, 0])]


def single_if_tolerated(family: Own, scales: Scales) -> Own | Bands | SingleBands:
    """The quickest form of the family that can still tell which gaps are closed."""
    if isinstance(family, Bands) and is_tolerated(scales.gap_tol, scales.width):
        return in_single(family)
    return family


def newton(
    family: Family,
    starts: Array,
    cluster: Cluster,
    scales: Scales,
    max_step: float | Array,
    polish: bool = True,
    **options: Any,
) -> Runs:
    """Solve F = 0 from each row of `starts`, with the options of `gauss_newton`.

    Without `polish`, single precision serves if it can. A run that strays gets NaN energies.
    """
    source = family if polish else single_if_tolerated(family, scales)

    def system(x: Array) -> Linearised:
        sample = inner_sample(source, x, cluster)
        jacobian = cluster.components(sample.slopes).swapaxes(1, 2)
        closed = cluster.gap(sample.energies) <= scales.gap_tol
        return Linearised(cluster.target(sample.energies), jacobian, closed, sample)

    found = gauss_newton(system, starts, scales.width, max_step, polish=polish, **options)
    energies, vectors, blocks = found.state
    if len(ahead := np.flatnonzero(found.unseen.any(axis=1))):
        levels = energies[ahead, cluster.rows]
        block = np.einsum("pd,pdij->pij", found.unseen[ahead], blocks[ahead])
        block += (levels - levels[:, :1])[:, None] * np.eye(cluster.size)
        energies[ahead, cluster.rows] = levels[:, :1] + eigenvalues(block)
    energies[found.strayed] = np.nan
    return Runs(found.x, energies, vectors, blocks, found.history)
