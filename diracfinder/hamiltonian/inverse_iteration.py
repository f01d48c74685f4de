"""All the eigenvectors of many real tridiagonal matrices at once, to single precision.

Shifts that are right to double precision leave so little of any other eigenvector that one solve of
(T - E) z = b is enough. Even levels that are equal in H are parted by its rounding to single.
"""

import numpy as np

from diracfinder.arrays import EPSILON, Array

# Vectors are sound if they are orthonormal to this, some twenty roundings of single precision.
ORTHONORMAL = 2e-6


def eigenvectors(diagonal: Array, beside: Array, energies: Array) -> tuple[Array, Array]:
    """From (points, n), (points, n - 1) and all the eigenvalues, (points, n): the eigenvectors as
    rows, (points, n, n), and (points,) bool for whether they are sound."""
    size = diagonal.shape[1]
    # With the points last, each step of the recurrences is one pass over (n, points).
    given = diagonal, beside, energies
    diagonal, beside, energies = (part.T.astype(float, order="C") for part in given)
    pivots, scratch = diagonal[:, None] - energies, np.empty_like(energies)
    start = 1.3 + np.cos(0.7 * np.arange(size) ** 2)  # has no symmetry that a vector could lack
    z = np.empty_like(pivots)
    z[0] = start[0]
    with np.errstate(all="ignore"):  # a zero pivot spoils its vector, which the test below sees
        for row, coupling in enumerate(beside):
            z[row] /= pivots[row]
            ratio = np.divide(coupling, pivots[row], out=pivots[row])
            pivots[row + 1] -= np.multiply(ratio, coupling, out=scratch)
            np.subtract(start[row + 1], np.multiply(z[row], coupling, out=scratch), out=z[row + 1])
        last = pivots[-1]
        z[-1] /= np.where(last == 0, EPSILON * np.abs(energies).max(axis=0), last)
        for row in reversed(range(size - 1)):
            z[row] -= np.multiply(pivots[row], z[row + 1], out=scratch)
        z /= np.sqrt(np.einsum("ijp,ijp->jp", z, z))
        vectors = z.T.astype(np.float32, order="C")
        overlaps = vectors @ vectors.swapaxes(1, 2).copy() - np.eye(size, dtype=np.float32)
    return vectors, np.abs(overlaps).reshape(len(vectors), -1).max(axis=1) <= ORTHONORMAL
