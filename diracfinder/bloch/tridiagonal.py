"""Eigensystems by way of H = Q T Q†, with T real and tridiagonal, in the matrices' own precision.

NumPy's solver always finds every eigenvector, in double precision, and up to 25 orbitals it rotates
complex vectors where real ones would do. Calling LAPACK's stages one by one takes two thirds of its
time for all the vectors, and a third for a few.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from diracfinder.arrays import Array, dagger

# Vectors from inverse iteration must solve T z = E z, and be orthonormal, to this many roundings.
# They miss that only among energies within the second number of roundings of each other.
ROUNDINGS, CROWDED = 40, 1e3
# Columns that the reduction takes at once; the quickest for 50 to 100 orbitals.
PANEL = 8


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    from scipy.linalg import get_lapack_funcs

    return get_lapack_funcs(name, dtype=dtype)


def _reduced(matrices: Array) -> Iterator[tuple[tuple[Array, Array], Array, Array]]:
    """For each matrix, the reflectors that make up Q, T's diagonal, and the one beside it."""
    reduce = _routine("hetrd" if np.iscomplexobj(matrices) else "sytrd", matrices.dtype)
    for matrix in matrices:
        reflectors, diagonal, beside, scales, _ = reduce(matrix, 1, PANEL * len(matrix))
        # Q leaves the first orbital alone. On the others it is stored as a QR factorisation is.
        yield (reflectors[1:, :-1], scales), diagonal, beside


def _checked(outputs: tuple[Any, ...]) -> tuple[Any, ...]:
    if outputs[-1]:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return outputs


def all_energies(matrices: Array) -> Array:
    """Ascending eigenvalues of Hermitian (points, n, n)."""
    solve = _routine("sterf", matrices.real.dtype)
    return np.array([_checked(solve(*tridiagonal))[0] for _, *tridiagonal in _reduced(matrices)])


def all_states(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns, of complex Hermitian (points, n, n)."""
    solve, expand = _routine("stevd", matrices.real.dtype), _routine("ungqr", matrices.dtype)
    energies = np.empty(matrices.shape[:2], matrices.real.dtype)
    # As rows, with real and imaginary parts in turn, the vectors are one real product.
    rows = np.zeros(matrices.shape, matrices.dtype).view(energies.dtype)
    for n, (factor, *tridiagonal) in enumerate(_reduced(matrices)):
        energies[n], real_vectors, _ = _checked(solve(*tridiagonal))
        rows[n, :, 0] = real_vectors[0]
        np.matmul(real_vectors[1:].T, expand(*factor)[0].T.view(rows.dtype), out=rows[n, :, 2:])
    return energies, rows.view(matrices.dtype).swapaxes(1, 2)


def factored_states(matrices: Array, rows: slice) -> tuple[Array, Array, Callable[[Array], Array]]:
    """For complex (points, n, n): the eigenvalues, the eigenvectors `rows`, and a function that
    multiplies a few bras, (points, bras, n), by all of the eigenvectors. Q is never formed."""
    solve, apply = _routine("stevd", matrices.real.dtype), _routine("unmqr", matrices.dtype)
    reduced = list(_reduced(matrices))
    solved = [_checked(solve(*tridiagonal))[:2] for _, *tridiagonal in reduced]
    energies, real_vectors = map(np.array, zip(*solved, strict=True))

    def times_q(columns: Array, how: str) -> Array:
        columns = np.array(columns, matrices.dtype, order="C")
        for own, (factor, *_) in zip(columns, reduced, strict=True):
            own[1:] = apply("L", how, *factor, own[1:], max(own.shape))[0]
        return columns

    def project(bras: Array) -> Array:
        kets = times_q(dagger(bras), "C").view(energies.dtype)
        return dagger((real_vectors.swapaxes(1, 2) @ kets).view(matrices.dtype))

    return energies, times_q(real_vectors[:, :, rows], "N"), project


def few_states(matrices: Array, rows: slice) -> tuple[Array, Array]:
    """All the eigenvalues of Hermitian (points, n, n), with the eigenvectors `rows` as columns."""
    (count, size), kind = matrices.shape[:2], matrices.dtype
    solve, iterate, apply, one_block = _inverse_iteration(kind, size)
    energies = np.empty((count, size), matrices.real.dtype)
    vectors = np.empty((count, size, len(range(size)[rows])), np.result_type(kind, np.complex64))
    for n, (factor, *tridiagonal) in enumerate(_reduced(matrices)):
        energies[n] = _checked(solve(*tridiagonal))[0]
        real_vectors = iterate(*tridiagonal, energies[n, rows], *one_block)[0]
        vectors[n, 0] = real_vectors[0]
        vectors[n, 1:] = apply("L", "N", *factor, real_vectors[1:], size)[0]
    around = energies[:, max(0, (rows.start or 0) - 1) : (rows.stop or size) + 1]
    scale = np.abs(energies).max() or 1.0
    if (crowded := around[:, 1:] - around[:, :-1] <= CROWDED * np.finfo(kind).eps * scale).any():
        doubtful = np.flatnonzero(crowded.any(axis=1))
        own = matrices[doubtful], energies[doubtful, rows], vectors[doubtful]
        if len(unsound := doubtful[~_are_sound(*own, scale)]):
            vectors[unsound] = np.linalg.eigh(matrices[unsound])[1][:, :, rows]
    return energies, vectors


@cache
def _inverse_iteration(
    dtype: np.dtype[Any], size: int
) -> tuple[Any, Any, Any, tuple[Array, Array]]:
    """The routines for T's energies, for its vectors and for Q, and what says that T is whole."""
    real, apply = np.finfo(dtype).dtype, _routine("unmqr" if dtype.kind == "c" else "ormqr", dtype)
    one_block = np.ones(size, np.intc), np.full(size, size, np.intc)
    return _routine("sterf", real), _routine("stein", real), apply, one_block


def _are_sound(matrices: Array, energies: Array, vectors: Array, scale: float) -> Array:
    residual = np.abs(matrices @ vectors - vectors * energies[:, None]).max(axis=(1, 2))
    overlaps = np.abs(dagger(vectors) @ vectors - np.eye(vectors.shape[2])).max(axis=(1, 2))
    return np.maximum(residual / scale, overlaps) <= ROUNDINGS * np.finfo(vectors.dtype).eps
