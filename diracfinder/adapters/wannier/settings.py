"""What the input files of Wannier90 and WannierTools say of the crystal, and their shared parts."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from diracfinder.adapters.fortran import read_list
from diracfinder.adapters.text import Lines
from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import PathSegment

BOHR = 0.52917720859  # Å, as Wannier90 has it
HARTREE = 27.211386245988  # eV
# Marks a file of centres that was written only because other programs need one.
UNKNOWN_CENTRES = "the centres are unknown, and these are placeholders"

Part = TypeVar("Part")


@dataclass(frozen=True)
class Atoms:
    """The atoms of the cell."""

    names: list[str]
    positions: Array  # (atoms, 3) reduced
    orbitals: list[int] | None = None  # how many each carries, not counting spin
    order: list[int] | None = None  # the atom of each orbital, if not simply atom by atom


@dataclass(frozen=True)
class Settings:
    """What one of these files says. None stands for "not given"."""

    path: Path
    lattice: Array | None = None  # (3, 3) Å
    fermi_level: float | None = None  # eV
    k_path: tuple[PathSegment, ...] = ()
    atoms: Atoms | None = None
    notes: tuple[str, ...] = ()
    hamiltonian: str | None = None  # the file name in a wt.in
    overlap: str | None = None  # the same for the overlaps, if the basis is not orthogonal
    occupied: int | None = None
    energy_factor: float = 1.0  # from the Hamiltonian file's unit to eV
    cutoff: tuple[str, float] | None = None  # where Rcut is set, and its length in Å


def read_cell(lines: Lines, unit: float) -> Array:
    """Three lattice vectors, in Å."""
    where = lines.where
    vectors = [read_list(lines, "fff", "a lattice vector") for _ in range(3)]
    return checked_lattice(vectors, where) * unit


def read_segment(lines: Lines) -> PathSegment:
    """One straight part of a k-path: a name and a k for each end."""
    values = read_list(lines, "sfffsfff", "a segment of the k-path")
    return values[0], tuple(values[1:4]), values[4], tuple(values[5:])


def read_atoms(lines: Lines, count: int, to_reduced: Array) -> Atoms:
    """Rows of a name and three coordinates."""
    rows = [read_list(lines, "sfff", "an atom") for _ in range(count)]
    positions = np.reshape([row[1:] for row in rows], (-1, 3)) @ to_reduced
    return Atoms([row[0].lower() for row in rows], positions)


def optional(read: Callable[[], Part], what: str, notes: list[str]) -> Part | None:
    """A part that H does not depend on. If it is broken, a note says so and the model loads."""
    try:
        return read()
    except InputError as error:
        notes.append(f"Not used: {what}. {error}")
        return None
