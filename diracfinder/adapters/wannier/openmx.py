"""OpenMX's Wannier Hamiltonian, name.HWR, which is in hartree and bohr."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from diracfinder.adapters.fortran import Setting, read_list
from diracfinder.adapters.text import Lines
from diracfinder.adapters.wannier.elements import ROW, Places, checked_hoppings
from diracfinder.adapters.wannier.settings import BOHR, HARTREE, read_cell
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.limits import MAX_HOPPINGS, MAX_ORBITALS, MAX_RANGE, check_limit
from diracfinder.hamiltonian.table import HoppingTable

_CELL = r"R\s*\(\s*(-?\d{1,4})\s*(-?\d{1,4})\s*(-?\d{1,4})\s*\)\s*([1-9]\d{0,5})"


def is_hwr(text: str) -> bool:
    """Whether the text opens as such a file."""
    return bool(re.search(r"(?im)^\s*Number of Wannier Functions?\s+\d", text[:10_000]))


def read_hwr(text: str, path: Path) -> HoppingTable:
    """The model. The two spins of a polarised file become two blocks, up first."""
    lines = Lines(text, path)
    while not is_hwr(lines.peek()) and lines.filled():
        pass

    def line(pattern: str, what: str) -> re.Match[str]:
        found = lines.take(what)
        if not (match := re.search(pattern, found, re.IGNORECASE)):
            raise InputError(f"{lines.where}: expected {what}, found {quoted(found.strip())}.")
        return match

    size = int(line(r"Functions?\s+([1-9]\d{0,9})", "the number of orbitals")[1])
    cells = int(line(r"supercell\s+([1-9]\d{0,9})", "the number of R vectors")[1])
    check_limit(size, MAX_ORBITALS, "the number of orbitals", lines.where)
    check_limit(size**2 * cells, MAX_HOPPINGS, "the number of hoppings", lines.where)
    unit = line(r"Lattice.*(bohr|ang)", "the lattice and its unit")[1]
    lattice = read_cell(lines, BOHR if unit.lower() == "bohr" else 1.0)
    spins = int(line(r"spinsize\s+([12])", "the number of spins")[1])
    level = line(r"Fermi level\s+(\S+)", "the Fermi level")[1]
    fermi_level = Setting(lines.where, level).number * HARTREE
    rows, numbers = [], []
    for block in range(spins * cells):
        if block % cells == 0 and "spin" in lines.peek().lower():
            lines.filled()
        *cell, weight = map(int, line(_CELL, "an R vector and its degeneracy").groups())
        for _ in range(size**2):
            i, j, real, imaginary = read_list(lines, "iiff", "a matrix element")
            if not (0 < i <= size and 0 < j <= size and max(map(abs, cell)) <= MAX_RANGE):
                raise InputError(f"{lines.where}: an index is out of range.")
            first = block // cells * size
            rows.append(([*cell, first + i, first + j], [real / weight, imaginary / weight]))
            numbers.append(lines.number)
    if lines.filled() is not None:
        raise InputError(f"{lines.where}: the file has more rows than its header promises.")
    place = Places(path, numbers.__getitem__)
    hoppings = checked_hoppings(np.array(rows, ROW), spins * size, [], True, place)
    both = "; both spins, up first" if spins == 2 else ""
    return HoppingTable(
        replace(hoppings, amplitude=hoppings.amplitude * HARTREE),
        lattice,
        name=path.name.split(".")[0],
        energy_unit="eV",
        length_unit="Å",
        fitted=True,
        fermi_level=fermi_level,
        notes=(f"Files used: {path.name} (OpenMX, converted from hartree and bohr{both}).",),
    )
