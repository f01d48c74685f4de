"""Wannier90's input file, seed.win."""

import itertools
import re
from functools import partial
from pathlib import Path

import numpy as np

from diracfinder.adapters.fortran import Setting, items
from diracfinder.adapters.text import Lines
from diracfinder.adapters.wannier.projections import with_projections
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
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.table import PathSegment

_MARKER = re.compile(r"(?i)\s*(begin|end)[\s:=_]*(\w*)")
# An atom's label may hold an underscore too, but not after so many letters.
_KEYWORD = re.compile(r"(?i)\s*([a-z]{3,}|mp)_\w+[\s=:]")


def is_win(text: str) -> bool:
    """Whether the text is a Wannier90 input file."""
    return bool(re.search(r"(?im)^[ \t]*(begin[ \t:=_]*unit_cell_cart|num_wann\b)", text))


def read_win(text: str, path: Path) -> Settings:
    """The cell, atoms, Fermi level and k-path of a .win file."""
    lines, fermi_level = Lines(text, path), None
    blocks: dict[str, Lines] = {}
    keywords: dict[str, Setting] = {}
    while (line := lines.filled()) is not None:
        if (marker := _MARKER.match(line)) and marker[1].lower() == "begin":
            if (name := marker[2].lower()) == "unit_cell_cart" and name in blocks:
                raise InputError(f"{lines.where}: the block {name} appears twice.")
            blocks.setdefault(name, lines.copy())
        elif keyword := re.match(r"(?i)\s*fermi_energy\b[\s:=]*(.*)", line):
            if fermi_level is not None:
                raise InputError(f"{lines.where}: fermi_energy appears twice.")
            fermi_level = Setting(lines.where, next(items(keyword[1]), "")).number
        elif keyword := re.match(r"(?i)\s*(spinors|select_projections)\b[\s:=]*([^!#]*)", line):
            keywords[keyword[1].lower()] = Setting(lines.where, keyword[2].strip())
    notes: list[str] = []
    lattice = atoms = k_path = None
    if cell := blocks.get("unit_cell_cart"):
        lattice = read_cell(cell, _unit(cell))
        atoms = optional(lambda: _atoms(blocks, np.asarray(lattice)), "the atoms", notes)
    if atoms and (block := blocks.get("projections")) and "random" not in block.peek().lower():
        read = partial(_projected, atoms, block, np.asarray(lattice), keywords)
        atoms = optional(read, "the projections", notes) or atoms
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
    while (line := ahead.filled()) and not (marker := _MARKER.match(line)):
        rows.append(re.split("[!#]", line)[0])
    if line and marker and marker[1].lower() == "end":
        return rows
    return list(itertools.takewhile(lambda row: not _KEYWORD.match(row), rows))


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
    return read_atoms(block, len(_rows(block)), to_reduced)


def _projected(atoms: Atoms, block: Lines, lattice: Array, keywords: dict[str, Setting]) -> Atoms:
    to_reduced = _unit(block) * np.linalg.inv(lattice)
    return with_projections(atoms, _rows(block), block.where, to_reduced, keywords)
