"""Eigensystems by way of H = Q T Q†, with T real and tridiagonal, in the matrices' own precision.

NumPy's solver always finds every eigenvector, in double precision, and up to 25 orbitals it rotates
complex vectors where real ones would do. Calling LAPACK's stages one by one takes two thirds of its
time for all the vectors, and a third for a few.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.hamiltonian.inverse_iteration import eigenvectors

# Vectors from inverse iteration must solve T z = E z, and be orthonormal, to this many roundings.
# They miss that only among energies within the second number of roundings of each other.
ROUNDINGS, CROWDED = 40, 1e3
# Columns that the reduction takes at once; the quickest for 50 to 100 orbitals.
PANEL = 8
# From this many matrices on, array operations find the vectors of T sooner than LAPACK does.
MANY = 36


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    from scipy.linalg import get_lapack_funcs

    return get_lapack_funcs(name, dtype=dtype)


def _reduced(matrices: Array) -> tuple[Array, list[tuple[Array, Array, Array]]]:
    """The reflectors that make up each Q, (points, n, n), and for each matrix T's diagonal, the
    one beside it, and the reflectors' scales.

    Q leaves the first orbital alone. On the others, [1:, :-1] holds it as a QR factorisation would.
    """
    reduce = _routine("hetrd" if matrices.dtype.kind == "c" else "sytrd", matrices.dtype)
    # The conjugate, read by columns, is the matrix itself, on which LAPACK can work in place.
    reflectors, work = np.conjugate(matrices, order="C").swapaxes(1, 2), PANEL * matrices.shape[1]
    return reflectors, [reduce(matrix, 1, work, 1)[1:4] for matrix in reflectors]


def _checked(outputs: tuple[Any, ...]) -> tuple[Any, ...]:
    if outputs[-1]:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return outputs


def all_energies(matrices: Array) -> Array:
    """Ascending eigenvalues of Hermitian (points, n, n)."""
    solve = _routine("sterf", matrices.real.dtype)
    return np.array([_checked(solve(*parts[:2]))[0] for parts in _reduced(matrices)[1]])


def all_states(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as columns, of complex Hermitian (points, n, n)."""
    reflectors, reduced = _reduced(matrices)
    diagonal, beside, scales = map(np.array, zip(*reduced, strict=True))
    energies, real_rows = _tridiagonal_states(diagonal, beside)
    # Behind a first reflector that does nothing, they expand to the whole of Q, here by rows.
    turned, padded = np.zeros(matrices.shape, matrices.dtype), np.zeros_like(diagonal, scales.dtype)
    turned[:, 1:, 1:], padded[:, 1:] = reflectors.swapaxes(1, 2)[:, :-1, 1:], scales
    expand, work = _routine("ungqr", matrices.dtype), 3 * matrices.shape[1]
    for columns, own in zip(turned.swapaxes(1, 2), padded, strict=True):
        expand(columns, own, work, 1)
    # With real and imaginary parts in turn, the vectors are one real product.
    rows = real_rows @ turned.view(energies.dtype)
    return energies, rows.view(matrices.dtype).swapaxes(1, 2)


def _tridiagonal_states(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """The eigenvalues of each T, and its eigenvectors as rows."""
    count, size = diagonal.shape
    if diagonal.dtype == np.float32 and count >= MANY:
        solve = _routine("sterf", np.dtype(float))
        doubled = zip(diagonal.astype(float), beside.astype(float), strict=True)
        exact = np.array([_checked(solve(*parts, 1, 1))[0] for parts in doubled])
        energies, (rows, sound) = exact.astype(np.float32), eigenvectors(diagonal, beside, exact)
    else:
        energies, sound = np.empty_like(diagonal), np.zeros(count, bool)
        rows = np.empty((count, size, size), diagonal.dtype)
    solve = _routine("stevd", diagonal.dtype)
    for n in np.flatnonzero(~sound):
        energies[n], rows[n].T[:], _ = _checked(solve(diagonal[n], beside[n]))
    return energies, rows


def factored_states(matrices: Array, rows: slice) -> tuple[Array, Array, Callable[[Array], Array]]:
    """For complex (points, n, n): the eigenvalues, the eigenvectors `rows`, and a function that
    multiplies a few bras, (points, bras, n), by all of the eigenvectors. Q is never formed."""
    reflectors, reduced = _reduced(matrices)
    diagonal, beside, scales = map(np.array, zip(*reduced, strict=True))
    energies, real_rows = _tridiagonal_states(diagonal, beside)
    apply = _routine("unmqr", matrices.dtype)

    def times_q(columns: Array, how: str) -> Array:
        columns = np.array(columns, matrices.dtype, order="C")
        for own, *factor in zip(columns, reflectors[:, 1:, :-1], scales, strict=True):
            own[1:] = apply("L", how, *factor, own[1:], max(own.shape))[0]
        return columns

    def project(bras: Array) -> Array:
        kets = times_q(dagger(bras), "C").view(energies.dtype)
        return dagger((real_rows @ kets).view(matrices.dtype))

    return energies, times_q(real_rows[:, rows].swapaxes(1, 2), "N"), project


def few_states(matrices: Array, rows: slice) -> tuple[Array, Array]:
    """All the eigenvalues of Hermitian (points, n, n), with the eigenvectors `rows` as columns."""
    (count, size), kind = matrices.shape[:2], matrices.dtype
    solve, iterate, apply, one_block = _inverse_iteration(kind, size)
    energies = np.empty((count, size), matrices.real.dtype)
    vectors = np.empty((count, size, len(range(size)[rows])), np.result_type(kind, np.complex64))
    reflectors, reduced = _reduced(matrices)
    for n, (diagonal, beside, scales) in enumerate(reduced):
        energies[n] = _checked(solve(diagonal, beside))[0]
        real_vectors = iterate(diagonal, beside, energies[n, rows], *one_block)[0]
        vectors[n, 0] = real_vectors[0]
        vectors[n, 1:] = apply("L", "N", reflectors[n, 1:, :-1], scales, real_vectors[1:], size)[0]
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
