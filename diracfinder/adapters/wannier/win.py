"""Wannier90's input file, seed.win."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from diracfinder.adapters.fortran import Setting, items
from diracfinder.adapters.text import Lines
from diracfinder.adapters.wannier.settings import (
    BOHR,
    Atoms,
    Settings,
    optional,
    read_atoms,
    read_cell,
    read_segment,
)
from diracfinder.arrays import Array
from diracfinder.core.table import PathSegment
from diracfinder.errors import InputError, quoted

_MARKER = re.compile(r"(?i)\s*(begin|end)[\s:=_]*(\w*)")
# Orbitals in each shell or hybrid of a projection; any other name is one orbital.
_SHELLS = {"p": 3, "d": 5, "f": 7, "sp": 2, "sp2": 3, "sp3": 4, "sp3d": 5, "sp3d2": 6}
_HYBRIDS = {-1: 2, -2: 3, -3: 4, -4: 5, -5: 6}


def is_win(text: str) -> bool:
    """Whether the text is a Wannier90 input file."""
    return bool(re.search(r"(?im)^[ \t]*(begin[ \t:=_]*unit_cell_cart|num_wann\b)", text))


def read_win(text: str, path: Path) -> Settings:
    """The cell, atoms, Fermi level and k-path of a .win file."""
    lines, fermi_level = Lines(text, path), None
    blocks: dict[str, Lines] = {}
    while (line := lines.filled()) is not None:
        if (marker := _MARKER.match(line)) and marker[1].lower() == "begin":
            if (name := marker[2].lower()) == "unit_cell_cart" and name in blocks:
                raise InputError(f"{lines.where}: the block {name} appears twice.")
            blocks.setdefault(name, lines.copy())
        elif keyword := re.match(r"(?i)\s*fermi_energy\b[\s:=]*(.*)", line):
            if fermi_level is not None:
                raise InputError(f"{lines.where}: fermi_energy appears twice.")
            fermi_level = Setting(lines.where, next(items(keyword[1]), "")).number
    notes: list[str] = []
    lattice = atoms = k_path = None
    if cell := blocks.get("unit_cell_cart"):
        lattice = read_cell(cell, _unit(cell))
        atoms = optional(lambda: _atoms(blocks, np.asarray(lattice)), "the atoms", notes)
    if "kpoint_path" in blocks:
        k_path = optional(lambda: _k_path(blocks["kpoint_path"]), "the k-path", notes)
    return Settings(path, lattice, fermi_level, k_path or (), atoms, tuple(notes))


def _unit(block: Lines) -> float:
    """The length unit, in Å, from a block's optional first line."""
    words = list(items(block.peek()))
    if len(words) != 1 or not words[0].isalpha():
        return 1.0
    block.filled()
    if not re.search("(?i)ang|bohr", words[0]):
        raise InputError(f"{block.where}: the unit must be ang or bohr, not {quoted(words[0])}.")
    return 1.0 if "ang" in words[0].lower() else BOHR


def _rows(block: Lines) -> list[str]:
    """The lines up to the block's end. If that is missing, the next marker or keyword serves."""
    ahead, rows = block.copy(), []
    while (line := ahead.filled()) and not re.match(r"(?i)\s*(begin|end|\w+_\w+[\s=])", line):
        rows.append(re.split("[!#]", line)[0])
    return rows


def _k_path(block: Lines) -> tuple[PathSegment, ...]:
    rows = len(_rows(block))
    ahead = block.copy()
    for _ in range(rows):
        ahead.filled()
    segments = []
    while block.position < ahead.position:
        segments.append(read_segment(block))
    return tuple(segments)


def _atoms(blocks: dict[str, Lines], lattice: Array) -> Atoms | None:
    if block := blocks.get("atoms_frac"):
        to_reduced = np.eye(3)
    elif block := blocks.get("atoms_cart"):
        to_reduced = _unit(block) * np.linalg.inv(lattice)
    else:
        return None
    atoms = read_atoms(block, len(_rows(block)), to_reduced)
    if "projections" not in blocks:
        return atoms
    return _with_projections(atoms, blocks["projections"], lattice)


def _with_projections(atoms: Atoms, block: Lines, lattice: Array) -> Atoms:
    """The atoms with their orbitals. A projection at a place of its own adds a site there."""
    if "random" in block.peek().lower():
        return atoms
    to_reduced = _unit(block) * np.linalg.inv(lattice)
    names, positions, order = list(atoms.names), list(atoms.positions), []
    for row in _rows(block):
        site, _, rest = re.sub(r"\s", "", row.lower()).partition(":")
        owners = [index for index, name in enumerate(atoms.names) if name == site]
        if site[:2] in ("c=", "f="):
            place = [Setting(block.where, item).number for item in items(site[2:])]
            if len(place) == 3:
                position = np.array(place) @ to_reduced if site[0] == "c" else np.array(place)
                owners = [len(names)]
                names, positions = [*names, "x"], [*positions, position]
        if not owners:  # such as `random`, which leaves the orbitals' atoms unknown
            return atoms
        count = sum(map(_orbital_count, re.split(r"[:(\[]", rest)[0].split(";")))
        order += [owner for owner in owners for _ in range(count)]
    counts = np.bincount(order, minlength=len(names)).tolist() if order else None
    return replace(atoms, names=names, positions=np.array(positions), orbitals=counts, order=order)


def _orbital_count(states: str) -> int:
    """For "d", "px,py", "l=2" or "l=2,mr=1,4"."""
    if match := re.fullmatch(r"l=(-?\d)(?:,mr=(.+))?", states):
        shell = int(match[1])
        return len(match[2].split(",")) if match[2] else _HYBRIDS.get(shell, 2 * shell + 1)
    return sum(_SHELLS.get(name, 1) for name in states.split(",") if name)
