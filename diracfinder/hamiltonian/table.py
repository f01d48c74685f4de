"""The plain data that every adapter produces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.limits import (
    MAX_HOPPINGS,
    MAX_MAGNITUDE,
    MAX_ORBITALS,
    MAX_RANGE,
    MAX_WITH_OVERLAPS,
    NOT_FINITE,
    check_limit,
)

PathSegment = tuple[str, tuple[float, ...], str, tuple[float, ...]]
SPINLESS, INTERLEAVED, UP_FIRST = "no spin", "the spins interleaved", "all spins up first"


@dataclass(frozen=True, eq=False)
class Hoppings:
    """Matrix elements t_ij(R) = <i,0|H|j,R>, both directions listed. Repeated entries add."""

    size: int  # number of orbitals
    cells: Array  # (cells, d) integers: the distinct R
    cell: Array  # (entries,) index into `cells`
    row: Array  # (entries,) i
    column: Array  # (entries,) j
    amplitude: Array  # (entries,) complex
    overlap: Array | None = None  # (entries,) complex: <i,0|j,R>; None in an orthogonal basis
    is_polynomial: bool = False  # the R are powers of k, as monomials.py has them

    @property
    def overlaps(self) -> "Hoppings | None":
        """S as a table of its own."""
        return None if self.overlap is None else replace(self, amplitude=self.overlap, overlap=None)

    def with_overlaps(self, overlaps: "Hoppings") -> "Hoppings":
        """These hoppings in a basis with this S, whose diagonal is listed too."""
        check_limit(self.size, MAX_WITH_OVERLAPS, "the number of orbitals", "A model with overlaps")
        own, other = (Hoppings.combined((self, w), (overlaps, 1 - w)) for w in (1.0, 0.0))
        return replace(own, overlap=other.amplitude)

    @classmethod
    def from_entries(
        cls, size: int, offsets: Array, row: Array, column: Array, amplitude: Array, where: str
    ) -> "Hoppings":
        """Collect entries whose R are the rows of `offsets`, shape (entries, d)."""
        check_limit(size, MAX_ORBITALS, "the number of orbitals", where)
        check_limit(len(row), MAX_HOPPINGS, "the number of hoppings", where)
        if not (np.abs(amplitude) < MAX_MAGNITUDE).all():
            raise InputError(f"{where}: an amplitude is {NOT_FINITE}.")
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

    @classmethod
    def from_blocks(cls, cells: Array, blocks: Array, where: str) -> "Hoppings":
        """From t(R), (cells, n, n), for each row of `cells`, both directions listed."""
        cell, row, column = np.nonzero(blocks)
        entries = cells[cell], row, column, blocks[cell, row, column]
        return cls.from_entries(blocks.shape[1], *entries, where)

    @classmethod
    def combined(cls, *terms: "tuple[Hoppings, float]") -> "Hoppings":
        """The weighted sum of the amplitudes of tables of one size, with each entry once."""
        whole = cls.joined(*terms)
        return cls(whole.size, whole.cells, *whole.summed())

    @classmethod
    def joined(cls, *terms: "tuple[Hoppings, float]") -> "Hoppings":
        """The same with the entries of all, in order, which is far quicker."""
        tables = [table for table, _ in terms]
        cells = np.concatenate([table.cells for table in tables])
        _, distinct, place = np.unique(cell_keys(cells), return_index=True, return_inverse=True)
        firsts = np.cumsum([0, *(len(table.cells) for table in tables)])
        return cls(
            tables[0].size,
            cells[distinct],
            place[
                np.concatenate([t.cell + first for t, first in zip(tables, firsts, strict=False)])
            ],
            np.concatenate([table.row for table in tables]),
            np.concatenate([table.column for table in tables]),
            np.concatenate([weight * table.amplitude for table, weight in terms]),
        )

    def summed(self) -> tuple[Array, Array, Array, Array]:
        """`cell`, `row`, `column` and `amplitude`, with repeated entries added up."""
        shape = len(self.cells), self.size, self.size
        places = np.ravel_multi_index((self.cell, self.row, self.column), shape)
        distinct, entry = np.unique(places, return_inverse=True)
        amplitude = np.zeros(len(distinct), complex)
        np.add.at(amplitude, entry, self.amplitude)
        cell, row, column = np.unravel_index(distinct, shape)
        return cell, row, column, amplitude

    def blocks(self) -> Array:
        """(cells, n, n): t(R) for each of `cells`."""
        place = (self.cell.astype(np.int64) * self.size + self.row) * self.size + self.column
        count = len(self.cells) * self.size**2
        real, imaginary = self.amplitude.real, self.amplitude.imag
        flat = np.bincount(place, real, count) + 1j * np.bincount(place, imaginary, count)
        return flat.reshape(-1, self.size, self.size)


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
    atoms: Array | None = None  # (atoms, d) reduced positions
    species: Array | None = None  # (atoms,): equal numbers for atoms of one kind
    projections: Array | None = None  # the atom of each orbital; spin may be left uncounted
    elements: tuple[str, ...] = ()  # the label of each atom; empty for a site that holds none
    symmetrized: str | None = None  # "fully", or "partly" if noise could not all be removed
    uncertainty: float = 0.0  # by how much that moved the bands, in the mean
    spin: str | None = None  # SPINLESS, INTERLEAVED or UP_FIRST, if the source knows
    # Of a fit with exact terms added, however weak: the operations M on k that those keep, and
    # whether they split Kramers pairs.
    operations: Array | None = None
    splits_pairs: bool = False
    box: Array | None = None  # (2, d): the least and the greatest Cartesian k of a polynomial

    @property
    def is_noisy(self) -> bool:
        """Whether a symmetry that holds only roughly may be one that noise has broken."""
        return self.fitted and self.symmetrized != "fully"


@dataclass(frozen=True)
class Recipe:
    """A table as a function of named parameters. A default of None means "not yet set"."""

    name: str
    build: Callable[[Mapping[str, Any]], HoppingTable]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    description: str = ""
    # A formula in Cartesian k has no hoppings until its lattice is known, so it is made anew.
    on_lattice: "Callable[[Any], Recipe] | None" = None
    in_box: "Callable[[Array], Recipe] | None" = None
    # The parameters in each of which the hoppings are linear, but for kinks at the values given.
    linear: Mapping[str, tuple[float, ...]] = field(default_factory=dict)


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
    return cells @ (2 * MAX_RANGE + 1) ** np.arange(cells.shape[-1], dtype=np.int64)[::-1]
