"""The quickest solver for each size and kind of Hermitian matrix."""

from collections.abc import Callable

import numpy as np

from diracfinder.arrays import Array
from diracfinder.hamiltonian.tridiagonal import all_states, factored_states, few_states

# From this many orbitals on, matrices are tested for being real.
REAL_FROM = 6
# From this many on, LAPACK's stages save more than calling them one by one costs.
STAGED_FROM = 16
# Inverse iteration pays for up to this share of the eigenvectors.
FEW = 0.25
# Reflecting up to this share of n columns is quicker than forming the product of the reflections.
FEW_COLUMNS = 0.3


def eigenvalues(matrices: Array) -> Array:
    """Ascending eigenvalues of Hermitian matrices (..., n, n)."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real
    if matrices.shape[-1] != 2:
        return np.linalg.eigvalsh(_real_if_so(matrices))
    return _two_levels(matrices)[0]


def eigensystem(matrices: Array, staged: bool = True) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns, of Hermitian (points, n, n)."""
    # For a few matrices, one LAPACK call costs less than the closed form's array operations.
    if matrices.shape[-1] != 2 or len(matrices) < 40:
        plain = _real_if_so(matrices)
        staged &= plain.shape[-1] >= STAGED_FROM and np.iscomplexobj(plain)
        energies, vectors = all_states(plain) if staged else np.linalg.eigh(plain)
        return energies, vectors.astype(matrices.dtype, copy=False)
    energies, half_difference, coupling = _two_levels(matrices)
    half_angle = np.arctan2(coupling, half_difference) / 2
    cosine, sine = np.cos(half_angle), np.sin(half_angle)
    phase = np.divide(
        matrices[:, 1, 0], coupling, out=np.ones(len(matrices), complex), where=coupling > 0
    )
    vectors = np.stack([-sine, cosine, cosine * phase, sine * phase], axis=-1)
    return energies, vectors.reshape(-1, 2, 2)


def some_states(matrices: Array, rows: slice) -> tuple[Array, Array]:
    """The same with only the eigenvectors `rows`."""
    size = matrices.shape[-1]
    if size >= STAGED_FROM and len(range(size)[rows]) <= FEW * size and len(matrices):
        return few_states(_real_if_so(matrices), rows)
    energies, vectors = eigensystem(matrices)
    return energies, vectors[:, :, rows]


def states_for_bras(
    matrices: Array, rows: slice, bras: int
) -> tuple[Array, Array, Callable[[Array], Array]]:
    """The same, with a function that takes `bras` rows for each of those to the eigenbasis."""
    size = matrices.shape[-1]
    columns = (1 + bras) * len(range(size)[rows])
    if size >= STAGED_FROM and columns <= FEW_COLUMNS * size and matrices.imag.any():
        return factored_states(matrices, rows)
    energies, vectors = eigensystem(matrices)
    return energies, vectors[:, :, rows], lambda left: left @ vectors


def _real_if_so(matrices: Array) -> Array:
    """Real arithmetic takes half the time. Looking for it pays only for larger matrices."""
    return matrices if matrices.shape[-1] < REAL_FROM or matrices.imag.any() else matrices.real


def _two_levels(matrices: Array) -> tuple[Array, Array, Array]:
    first, second = matrices[..., 0, 0].real, matrices[..., 1, 1].real
    mean, half_difference = (first + second) / 2, (first - second) / 2
    coupling = np.abs(matrices[..., 1, 0])
    half_gap = np.sqrt(half_difference**2 + coupling**2)
    levels = np.empty(matrices.shape[:-1], mean.dtype)
    levels[..., 0], levels[..., 1] = mean - half_gap, mean + half_gap
    return levels, half_difference, coupling
