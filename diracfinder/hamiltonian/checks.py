"""Checks on the numbers that a user gives."""

from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.limits import MAX_MAGNITUDE, NOT_FINITE

# Lattice vectors count as dependent when the unit vectors along them have a singular value
# below this: the reciprocal vectors would then keep fewer than half their digits.
SINGULAR_LATTICE = 1e-8


def real_array(values: Any, what: str, where: str) -> Array:
    """`values` as finite real numbers."""
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: {what} must be numbers, in rows of equal length.") from None
    if not (np.abs(array) < MAX_MAGNITUDE).all():
        raise InputError(f"{where}: {what} must be finite, not {NOT_FINITE}.")
    if array.imag.any():
        raise InputError(f"{where}: {what} must be real.")
    return array.real.copy()


def checked_lattice(vectors: Any, where: str, dimension: int | None = None) -> Array:
    """Lattice vectors as rows, refused unless independent and one for each entry of k."""
    lattice = np.atleast_2d(real_array(vectors, "the lattice vectors", where))
    if lattice.ndim != 2 or not lattice.size:
        raise InputError(f"{where}: give the lattice as one row for each lattice vector.")
    if dimension is not None and len(lattice) != dimension:
        raise InputError(
            f"{where}: the model is periodic in {dimension} directions, "
            f"but the lattice has {len(lattice)} vectors."
        )
    lengths = np.linalg.norm(lattice, axis=1, keepdims=True)
    if (
        len(lattice) > lattice.shape[1]
        or lengths.min() < 1 / MAX_MAGNITUDE
        or np.linalg.svd(lattice / lengths, compute_uv=False)[-1] < SINGULAR_LATTICE
    ):
        raise InputError(f"{where}: the lattice is singular; give linearly independent vectors.")
    return lattice
