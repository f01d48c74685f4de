"""The target function F, whose zeros are the touchings, and its derivatives.

Take the m bands that meet, and hold their eigenvectors fixed. F is the traceless part of their
m×m block of H, as real numbers, and J is its derivative. This one form covers the real, complex,
inversion-symmetric and triple cases of G. Berkolaiko and A. Parulekar, "Locating conical
degeneracies in the spectra of parametric self-adjoint matrices". A change of eigenvectors only
rotates F, so steps and singular values do not depend on the phases that LAPACK picks.
"""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.hamiltonian.bands import Sample
from diracfinder.hamiltonian.series import hessian_index
from diracfinder.scales import DOUBLE_ERROR


class Family(Protocol):
    """Hermitian matrices that depend on some real coordinates x."""

    def sample(self, x: Array, rows: slice) -> Sample:
        """The spectrum at each row of x, with the eigenvectors of the bands `rows`."""


class BandFamily(Family, Protocol):
    """The bands of a model over x, and over any parameters that follow x."""

    first: int  # the model's own index of the first band that is computed

    @property
    def cost(self) -> float:
        """Rough microseconds for one sampled point."""

    def energies(self, x: Array) -> Array:
        """(points, coordinates) -> (points, bands)."""

    def states(self, x: Array, rows: slice) -> tuple[Array, Array]:
        """The energies and the vectors of the sample."""

    def check_holds(self, start: int, stop: int) -> None:
        """Raise if these bands run up to the edge of those computed."""


class Cluster(NamedTuple):
    """The bands start..stop-1 that meet when the gap below band `split` closes."""

    start: int
    split: int
    stop: int

    @property
    def rows(self) -> slice:
        """The bands, as an index."""
        return slice(self.start, self.stop)

    @property
    def size(self) -> int:
        """The number of bands."""
        return self.stop - self.start

    def shifted(self, bands: int) -> "Cluster":
        """The same cluster, with this many more bands counted below it."""
        return Cluster(self.start + bands, self.split + bands, self.stop + bands)

    def gap(self, energies: Array) -> Array:
        """(..., bands) -> (...): the gap in question."""
        return energies[..., self.split] - energies[..., self.split - 1]

    def energy(self, energies: Array) -> Array:
        """(..., bands) -> (...): the middle of that gap."""
        return (energies[..., self.split] + energies[..., self.split - 1]) / 2

    def splitting(self, energies: Array) -> Array:
        """(..., bands) -> (...): the largest step between neighbours in the cluster."""
        return np.diff(energies[..., self.rows]).max(axis=-1)

    def isolation(self, energies: Array) -> Array:
        """(..., bands) -> (...): the distance to the nearest other band; infinite if none."""
        nearest = np.full(energies.shape[:-1], np.inf)
        for edge in (self.start, self.stop):
            if 0 < edge < energies.shape[-1]:
                nearest = np.minimum(nearest, energies[..., edge] - energies[..., edge - 1])
        return nearest

    def widened(self, energies: Array, tolerance: float) -> "Cluster":
        """With every band that steps of at most `tolerance` join to it, at one point."""
        start, stop = self.start, self.stop
        while start > 0 and energies[start] - energies[start - 1] <= tolerance:
            start -= 1
        while stop < len(energies) and energies[stop] - energies[stop - 1] <= tolerance:
            stop += 1
        return Cluster(start, self.split, stop)

    def components(self, blocks: Array) -> Array:
        """Hermitian (..., m, m) -> (..., m²): the traceless part, scaled so that |F| is the gap.

        Re + Im of the entries are coordinates in an orthonormal basis of Hermitian matrices.
        """
        flat = np.add(blocks.real, blocks.imag, order="C").reshape(*blocks.shape[:-2], self.size**2)
        diagonal = flat[..., :: self.size + 1]
        diagonal -= diagonal.sum(axis=-1, keepdims=True) / self.size
        flat *= self._scale
        return flat

    @property
    def _scale(self) -> float:
        return (self.size / ((self.split - self.start) * (self.stop - self.split))) ** 0.5

    def blocks(self, components: Array) -> Array:
        """(..., m²) -> the traceless Hermitian (..., m, m) that has these components."""
        packed = components.reshape(*components.shape[:-1], self.size, self.size) / (
            2 * self._scale
        )
        mirrored = packed.swapaxes(-1, -2)
        return packed + mirrored + 1j * (packed - mirrored)

    def target(self, energies: Array) -> Array:
        """(points, bands) -> F, (points, m²)."""
        own = energies[:, self.rows]
        # Subtracting first keeps the digits of a small gap far from the zero of energy.
        return (own - own[:, :1]) @ _diagonal_components(self.size, self._scale)

    def jacobian(self, slopes: Array) -> Array:
        """The cluster's rows of slopes, (points, d, m, bands) -> J, (points, m², d)."""
        return self.components(slopes[..., self.rows]).swapaxes(-1, -2)


@cache
def _diagonal_components(size: int, scale: float) -> Array:
    """(m, m²): the components of each matrix with a single 1 on its diagonal."""
    components = np.zeros((size, size**2))
    components[:, :: size + 1] = scale * (np.eye(size) - 1 / size)
    return components


def aligned(blocks: Array, vectors: Array, reference: Array) -> Array:
    """Blocks (..., d, m, m) in the basis of span(vectors) that lies nearest to `reference`."""
    left, _, right = np.linalg.svd(dagger(vectors) @ reference)
    rotation = (left @ right)[..., None, :, :]
    return dagger(rotation) @ blocks @ rotation


class Expansion(NamedTuple):
    """F(x + δ) ≈ F + J δ + Q(δ, δ) / 2, with the other bands' influence included in Q."""

    energies: Array  # (points, bands)
    target: Array  # (points, m²)
    jacobian: Array  # (points, m², d)
    curvature: Array  # (points, m², d, d)


def inner_sample(family: Family, x: Array, cluster: Cluster) -> Sample:
    """The sample with only the cluster's block of the slopes, (points, d, m, m)."""
    if hasattr(family, "inner_sample"):
        return family.inner_sample(x, cluster.rows)
    energies, vectors, slopes = family.sample(x, cluster.rows)
    return Sample(energies, vectors, slopes[..., cluster.rows])


def expand(family: Family, x: Array, cluster: Cluster) -> Expansion:
    """The second-order expansion at each row of x."""
    second_order = getattr(family, "second_order", lambda *_: None)(x, cluster.rows)
    if second_order is None:
        return _by_differences(family, x, cluster)
    sample, second = second_order
    return _by_perturbation(sample, second, cluster)


def _by_perturbation(sample: Sample, second: Array, cluster: Cluster) -> Expansion:
    """With every band and the second derivatives of H at hand, one diagonalization serves."""
    energies, _, first = sample
    apart = energies[:, cluster.rows, None] - energies[:, None]
    apart[:, :, cluster.rows] = np.inf
    apart[apart == 0] = np.inf
    # Löwdin's second-order term, made Hermitian and symmetric in the two directions.
    virtual = (first / apart[:, None])[:, :, None] @ dagger(first)[:, None]
    virtual = virtual + dagger(virtual)
    blocks = second[:, hessian_index(first.shape[1])] + (virtual + virtual.swapaxes(1, 2)) / 2
    curvature = cluster.components(blocks).transpose(0, 3, 1, 2)
    return Expansion(energies, cluster.target(energies), cluster.jacobian(first), curvature)


def _by_differences(family: Family, x: Array, cluster: Cluster) -> Expansion:
    count, dimension = x.shape
    offsets = DOUBLE_ERROR * np.eye(dimension + 1, dimension, -1)
    sample = family.sample((x[:, None] + offsets).reshape(-1, dimension), cluster.rows)
    energies, vectors, slopes = (part.reshape(count, -1, *part.shape[1:]) for part in sample)
    blocks = slopes[..., cluster.rows]
    jacobian = cluster.components(blocks[:, 0])
    moved = cluster.components(aligned(blocks[:, 1:], vectors[:, 1:], vectors[:, :1]))
    change = np.moveaxis(moved - jacobian[:, None], -1, 1) / DOUBLE_ERROR
    return Expansion(
        energies[:, 0],
        cluster.target(energies[:, 0]),
        jacobian.swapaxes(-1, -2),
        (change + change.swapaxes(-1, -2)) / 2,
    )
