"""WannierTools' input file, wt.in."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from diracfinder.adapters.fortran import Setting, read_list, read_namelists
from diracfinder.adapters.text import Lines
from diracfinder.adapters.wannier.settings import (
    BOHR,
    HARTREE,
    Atoms,
    Settings,
    optional,
    read_atoms,
    read_cell,
    read_segment,
)
from diracfinder.arrays import Array, length
from diracfinder.errors import InputError
from diracfinder.hamiltonian.limits import MAX_ORBITALS, check_limit
from diracfinder.hamiltonian.table import PathSegment

# WannierTools adds an electric field to the bulk H only across this much vacuum, in Å.
VACUUM = 9 * BOHR
_CARDS = "LATTICE", "ATOM_POSITIONS", "PROJECTORS", "KPATH_BULK"
_FIELDS = "Electric_field_in_eVpA", "Symmetrical_Electric_field_in_eVpA"
# Settings that change H in a way that the files do not hold: name, start of the value, reason.
_REFUSED = (
    ("loto_correction", "t", "LOTO_correction adds an LO-TO term that the file lacks"),
    ("particle", "phonon", "Particle = 'phonon' makes the eigenvalues squared frequencies"),
    ("add_zeeman_field", "t", "Add_Zeeman_Field adds a term that the file lacks"),
    ("add_delta_bdg", "t", "Add_Delta_BdG adds a pairing term that the file lacks"),
    ("is_hrfile", "f", "Is_HrFile = F asks for a model that is in no file"),
    ("kportb", "kp", "KPorTB = 'KP' replaces the file by a built-in k·p model"),
)
_UNSET = Setting("", "")


def is_wt_in(text: str) -> bool:
    """Whether the text is a WannierTools input file."""
    return bool(re.search(r"(?im)^[ \t]*[&$](tb_file|system|control)\b", text))


def named_hamiltonian(text: str, path: Path) -> str:
    """The file that a wt.in describes."""
    return read_namelists(text, path)[0].get("hrfile", _UNSET).text or "wannier90_hr.dat"


def read_wt_in(text: str, path: Path) -> Settings:
    """The Hamiltonian file, crystal, filling, Fermi level and k-path of a wt.in."""
    values, rest = read_namelists(text, path)
    for key, start, reason in _REFUSED:
        if values.get(key, _UNSET).text.lower().lstrip(".").startswith(start):
            raise InputError(f"{values[key].where}: {reason}, which diracfinder does not support.")
    cards, notes = _cards(Lines(rest, path)), list[str]()
    lattice = atoms = k_path = None
    if "LATTICE" in cards:
        # WannierTools takes any other word for bohr.
        word = cards["LATTICE"].take("the cell's unit")
        if not word.strip()[0].isalpha():
            raise InputError(f"{cards['LATTICE'].where}: expected the cell's unit, then vectors.")
        unit = 1.0 if "ang" in word.lower() else BOHR
        lattice = read_cell(cards["LATTICE"], unit)
        from_cartesian = unit * np.linalg.inv(lattice)
        atoms = optional(lambda: _atoms(cards, from_cartesian), "the atoms", notes)
    if "KPATH_BULK" in cards:
        k_path = optional(lambda: _k_path(cards["KPATH_BULK"]), "the k-path", notes)
    for key in _FIELDS:
        if (field := values.get(key.lower())) and field.number and _has_vacuum(lattice, atoms):
            raise InputError(f"{field.where}: {key} adds a term that the file lacks.")

    def number(key: str) -> float | None:
        return values[key].number if key in values else None

    if (occupied := number("numoccupied")) and (occupied < 0 or occupied % 1):
        where = values["numoccupied"].where
        raise InputError(f"{where}: NumOccupied must be a whole number of bands.")
    overlap = None
    if (orthogonal := values.get("orthogonal_basis")) and not orthogonal.is_true:
        overlap = values.get("overlapfile", _UNSET).text
        if not overlap:
            raise InputError(
                f"{orthogonal.where}: Orthogonal_Basis = F needs the overlap matrix; name its "
                "file as Overlapfile."
            )
    is_sparse = values.get("is_sparse", _UNSET).is_true
    return Settings(
        path,
        lattice,
        number("e_fermi"),
        k_path or (),
        atoms,
        tuple(notes),
        named_hamiltonian(text, path),
        overlap,
        occupied=int(occupied) if occupied else None,
        energy_factor=HARTREE
        if is_sparse and values.get("package", _UNSET).text == "OPENMX"
        else 1,
        cutoff=(values["rcut"].where, values["rcut"].number) if "rcut" in values else None,
    )


def _cards(lines: Lines) -> dict[str, Lines]:
    """A cursor just after the first heading of each card."""
    cards: dict[str, Lines] = {}
    while (line := lines.filled()) is not None:
        if (name := re.split(r"[\s!]", line.strip())[0].upper()) in _CARDS:
            cards.setdefault(name, lines.copy())
    return cards


def _count(card: Lines, what: str) -> int:
    (count,) = read_list(card, "i", what)
    check_limit(count, MAX_ORBITALS, what, card.where)
    return max(count, 0)


def _k_path(card: Lines) -> tuple[PathSegment, ...]:
    return tuple(read_segment(card) for _ in range(_count(card, "the number of segments")))


def _atoms(cards: dict[str, Lines], from_cartesian: Array) -> Atoms | None:
    if (card := cards.get("ATOM_POSITIONS")) is None:
        return None
    count = _count(card, "the number of atoms")
    is_direct = card.take("Direct or Cartesian").strip().lower().startswith("d")
    atoms = read_atoms(card, count, np.eye(3) if is_direct else from_cartesian)
    if "PROJECTORS" not in cards:
        return atoms
    return replace(atoms, orbitals=read_list(cards["PROJECTORS"], "i" * count, "orbital counts"))


def _has_vacuum(lattice: Array | None, atoms: Atoms | None) -> bool:
    """Whether the cell may have an empty stretch that long. With no cell, it may."""
    if lattice is None:
        return True
    positions = np.zeros((1, 3)) if atoms is None or not atoms.names else atoms.positions
    ordered = np.sort(positions % 1, axis=0)
    empty = np.diff(ordered, axis=0, append=ordered[:1] + 1).max(axis=0)
    return bool((empty * length(lattice) > VACUUM).any())
