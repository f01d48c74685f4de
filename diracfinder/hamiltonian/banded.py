"""A window of bands of a ribbon or slab, whose orbitals can be ordered so that H is narrow.

Its eigenvalues then cost little, however flat or crowded the bands, and each gives its eigenvector
by inverse iteration.
"""

import numpy as np
from scipy import linalg, sparse

from diracfinder.arrays import Array, dagger
from diracfinder.scales import NULL

# Reducing a band of half width b to a tridiagonal matrix takes some n² b steps. Up to this many,
# that is quicker than Lanczos.
MOST_STEPS = 4e6


def narrow_order(matrix: sparse.spmatrix) -> Array | None:
    """An order of the orbitals in which the matrix is narrow enough, if there is one."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(matrix.tocsr(), symmetric_mode=True)
    entries = matrix[order][:, order].tocoo()
    half = int((entries.row - entries.col).max(initial=0))  # 32 bits could not hold the product
    return order if len(order) ** 2 * half <= MOST_STEPS else None


def banded_eigenpairs(
    matrix: sparse.spmatrix, order: Array, first: int, starts: Array, width: float
) -> tuple[Array, Array]:
    """One band from `first` on for each of the random `starts`, (n, count)."""
    entries, place = matrix.tocoo(), order.argsort()
    row, column = place[entries.row], place[entries.col]
    half = int((row - column).max(initial=0))
    bands = np.zeros((2 * half + 1, len(order)), complex)
    bands[half + row - column, column] = entries.data
    window = first, first + starts.shape[1] - 1
    energies = linalg.eigvals_banded(bands[half:], lower=True, select="i", select_range=window)
    vectors = starts.copy()
    for _ in range(2):
        for n, energy in enumerate(energies):
            # Just off the real axis, no solve is singular, and equal bands grow alike.
            shifted = bands.copy()
            shifted[half] -= energy + 1j * NULL * width
            vectors[:, n] = linalg.solve_banded((half, half), shifted, vectors[:, n])
        vectors = np.linalg.qr(vectors)[0]
    vectors = vectors[place]
    return energies, vectors @ np.linalg.eigh(dagger(vectors) @ (matrix @ vectors))[1]
