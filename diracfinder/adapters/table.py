"""The plain data that every adapter produces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from diracfinder.adapters.limits import (
    MAX_HOPPINGS,
    MAX_MAGNITUDE,
    MAX_ORBITALS,
    MAX_RANGE,
    check_limit,
)
from diracfinder.arrays import Array
from diracfinder.errors import InputError

# Lattice vectors count as dependent when the unit vectors along them have a singular value
# below this: the reciprocal vectors would then keep fewer than half their digits.
SINGULAR_LATTICE = 1e-8

PathSegment = tuple[str, tuple[float, ...], str, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Hoppings:
    """Matrix elements t_ij(R) = <i,0|H|j,R>, both directions listed. Repeated entries add."""

    size: int  # number of orbitals
    cells: Array  # (cells, d) integers: the distinct R
    cell: Array  # (entries,) index into `cells`
    row: Array  # (entries,) i
    column: Array  # (entries,) j
    amplitude: Array  # (entries,) complex

    @classmethod
    def from_entries(
        cls, size: int, offsets: Array, row: Array, column: Array, amplitude: Array, where: str
    ) -> "Hoppings":
        """Collect entries whose R are the rows of `offsets`, shape (entries, d)."""
        check_limit(size, MAX_ORBITALS, "the number of orbitals", where)
        check_limit(len(row), MAX_HOPPINGS, "the number of hoppings", where)
        if not (np.abs(amplitude) < MAX_MAGNITUDE).all():
            raise InputError(f"{where}: an amplitude is NaN, infinite or absurdly large.")
        cells, cell = distinct_cells(offsets, where)
        return cls(size, cells, cell, row.astype(np.int32), column.astype(np.int32), amplitude + 0j)

    @classmethod
    def from_bonds(
        cls, size: int, offsets: Array, row: Array, column: Array, amplitude: Array, where: str
    ) -> "Hoppings":
        """T + T†, where T holds the entries given. An on-site energy enters T halved."""
        return cls.from_entries(
            size,
            np.concatenate([offsets, -offsets]),
            np.concatenate([row, column]),
            np.concatenate([column, row]),
            np.concatenate([amplitude, amplitude.conj()]),
            where,
        )


@dataclass(frozen=True, eq=False)
class HoppingTable:
    """Hoppings, with the geometry and whatever else their source knows."""

    hoppings: Hoppings
    lattice: Array | None = None  # (d, space dimension): one row for each entry of k
    orbitals: Array | None = None  # (size, d) reduced positions
    name: str = "model"
    energy_unit: str = ""
    length_unit: str = ""
    fitted: bool = False  # a Wannier fit, whose symmetries hold only up to noise
    fermi_level: float | None = None
    occupied: int | None = None  # the gap that the source asks about
    path: tuple[PathSegment, ...] = ()
    notes: tuple[str, ...] = ()  # which files were used, and which reading was taken


@dataclass(frozen=True)
class Recipe:
    """A table as a function of named parameters. A default of None means "not yet set"."""

    name: str
    build: Callable[[Mapping[str, Any]], HoppingTable]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    description: str = ""


def distinct_cells(offsets: Array, where: str) -> tuple[Array, Array]:
    """The distinct rows of `offsets` in sorted order, and each row's place among them."""
    # Files list their entries cell by cell, so sorting the runs is far less work.
    starts_run = np.zeros(len(offsets), bool)
    starts_run[:1] = True
    for axis in offsets.T:
        starts_run[1:] |= axis[1:] != axis[:-1]
    runs = offsets[starts_run]
    if not (np.abs(runs.astype(float)) <= MAX_RANGE).all():
        raise InputError(f"{where}: a hopping reaches past the limit of {MAX_RANGE:,} cells.")
    if (runs != np.rint(runs)).any():
        raise InputError(f"{where}: R must be whole numbers of cells, or H(k) is not periodic.")
    if not 1 <= offsets.shape[1] <= 4:
        raise InputError(f"{where}: R has {offsets.shape[1]} entries; 1 to 4 are supported.")
    runs = runs.astype(np.int64)
    _, first, place = np.unique(cell_keys(runs), return_index=True, return_inverse=True)
    return runs[first], place.astype(np.int32)[np.cumsum(starts_run) - 1]


def cell_keys(cells: Array) -> Array:
    """One integer for each R, in lexicographic order, with key(-R) = -key(R)."""
    return cells @ (2 * MAX_RANGE + 1) ** np.arange(cells.shape[1], dtype=np.int64)[::-1]


def real_array(values: Any, what: str, where: str) -> Array:
    """`values` as finite real numbers."""
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: {what} must be numbers, in rows of equal length.") from None
    if not (np.abs(array) < MAX_MAGNITUDE).all():
        raise InputError(f"{where}: {what} must be finite, with no NaN.")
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
