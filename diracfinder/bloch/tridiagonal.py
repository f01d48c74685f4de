"""Eigensystems by way of H = Q T Q†, with T real and tridiagonal, in the matrices' own precision.

NumPy's solver always finds every eigenvector, in double precision, and up to 25 orbitals it rotates
complex vectors where real ones would do. Calling LAPACK's stages one by one takes two thirds of its
time for all the vectors, and a third for a few.
"""

from typing import Any

import numpy as np

from diracfinder.arrays import EPSILON, Array

# Vectors from inverse iteration must solve T z = E z, and be orthonormal, to this many roundings.
# They miss that only inside a crowd of nearly equal energies.
ROUNDINGS = 40


def _routines(matrices: Array, *names: str) -> list[Any]:
    from scipy.linalg import get_lapack_funcs

    return get_lapack_funcs(names, dtype=matrices.dtype)


def _reduced(matrices: Array) -> tuple[list[tuple[Array, Array]], Array, Array]:
    """The reflectors that make up each Q, then T's diagonal (points, n) and the one beside it."""
    (reduce,) = _routines(matrices, "hetrd" if np.iscomplexobj(matrices) else "sytrd")
    reflectors, diagonal, beside, scales, _ = zip(*(reduce(h, 1) for h in matrices), strict=True)
    # Q leaves the first orbital alone. On the others it is stored as a QR factorisation is.
    factors = [(own[1:, :-1], scale) for own, scale in zip(reflectors, scales, strict=True)]
    return factors, np.array(diagonal), np.array(beside)


def _solved(routine: Any, diagonal: Array, beside: Array) -> list[Array]:
    *outputs, failed = map(np.array, zip(*map(routine, diagonal, beside), strict=True))
    if failed.any():
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return outputs


def all_states(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns, of complex Hermitian (points, n, n)."""
    factors, diagonal, beside = _reduced(matrices)
    (solve,), (expand,) = _routines(diagonal, "stevd"), _routines(matrices, "ungqr")
    energies, real_vectors = _solved(solve, diagonal, beside)
    transposed = np.array([expand(*factor)[0].T for factor in factors])
    vectors = np.empty_like(matrices, order="C")
    vectors[:, :, 0] = real_vectors[:, 0]
    # Transposed, the product of a complex and a real matrix is one real product.
    product = real_vectors[:, 1:].swapaxes(1, 2) @ transposed.view(diagonal.dtype)
    vectors[:, :, 1:] = product.view(matrices.dtype)
    return energies, vectors.swapaxes(1, 2)


def few_states(matrices: Array, rows: slice) -> tuple[Array, Array]:
    """All the eigenvalues of Hermitian (points, n, n), with the eigenvectors `rows` as columns."""
    factors, diagonal, beside = _reduced(matrices)
    solve, iterate = _routines(diagonal, "sterf", "stein")
    (apply,) = _routines(matrices, "unmqr" if np.iscomplexobj(matrices) else "ormqr")
    # Inverse iteration has absolute thresholds, so T is scaled, by a power of two.
    exponent = np.frexp(max(np.abs(diagonal).max(), np.abs(beside).max()))[1]
    diagonal, beside = np.ldexp(diagonal, -exponent), np.ldexp(beside, -exponent)
    (energies,), size = _solved(solve, diagonal, beside), diagonal.shape[1]
    one_block = np.ones(size, np.intc), np.full(size, size, np.intc)
    problems = diagonal, beside, energies[:, rows]
    real_vectors = np.array([iterate(*own, *one_block)[0] for own in zip(*problems, strict=True)])
    vectors = real_vectors.astype(complex)
    for factor, real, own in zip(factors, real_vectors, vectors, strict=True):
        own[1:] = apply("L", "N", *factor, real[1:], size)[0]
    if len(unsound := np.flatnonzero(~_are_sound(*problems, real_vectors))):
        vectors[unsound] = np.linalg.eigh(matrices[unsound])[1][:, :, rows]
    return np.ldexp(energies, exponent), vectors


def _are_sound(diagonal: Array, beside: Array, energies: Array, vectors: Array) -> Array:
    residual = (diagonal[:, :, None] - energies[:, None]) * vectors
    residual[:, 1:] += beside[:, :, None] * vectors[:, :-1]
    residual[:, :-1] += beside[:, :, None] * vectors[:, 1:]
    overlaps = vectors.swapaxes(1, 2) @ vectors - np.eye(vectors.shape[2])
    return np.abs(np.hstack([residual, overlaps])).max(axis=(1, 2)) <= ROUNDINGS * EPSILON
