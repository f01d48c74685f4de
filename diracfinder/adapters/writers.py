"""Writes a table of hoppings for other codes, with every digit."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from diracfinder.adapters.wannier.settings import BOHR, HARTREE, UNKNOWN_CENTRES
from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.files import check_destination, write_file
from diracfinder.hamiltonian.limits import MAX_EXPRESSION_LENGTH, MAX_HOPPINGS, check_limit
from diracfinder.hamiltonian.table import Hoppings, HoppingTable, cell_keys

# A lattice vector that the model lacks is this many times its longest one.
VACUUM = 10.0
# The first line of a .win that was written here, and may therefore be replaced.
_OURS = "! written by diracfinder"
_EV = {"mev": 1e-3, "uev": 1e-6, "µev": 1e-6, "μev": 1e-6, "kev": 1e3}
_EV |= dict.fromkeys(["ha", "hartree", "eh"], HARTREE)
_EV |= dict.fromkeys(["ry", "ryd", "rydberg"], HARTREE / 2) | {"mry": HARTREE / 2e3}
_ANGSTROM = {"pm": 1e-2, "nm": 10.0, "um": 1e4, "µm": 1e4, "μm": 1e4, "mm": 1e7, "m": 1e10}
_ANGSTROM["bohr"] = BOHR


def write_model(table: HoppingTable, path: str | os.PathLike[str]) -> None:
    """Write `*.toml`, or `*_hr.dat` with its cell in the `*.win` beside it."""
    for file, text in model_files(table, path).items():
        write_file(file, text.encode())


def model_files(table: HoppingTable, path: str | os.PathLike[str]) -> dict[Path, str]:
    """The text of each file to write, once it is known that all of them can be."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 - Path's version can raise
    if file.suffix.lower() == ".toml":
        files = {file: toml_text(table)}
    elif table.box is not None:
        raise InputError(f"Cannot write {path}: a polynomial in a box goes in a .toml file.")
    elif named := re.fullmatch(r"(?i)(.+)_hr\.dat", file.name):
        table = _in_ev_and_angstrom(table)
        files = {file: _hr_dat(table)} | _companions(table, file, named[1])
    else:
        raise InputError(f"Cannot write {path}: its name must end in _hr.dat or .toml.")
    for destination in files:
        check_destination(destination)
    return files


def _companions(table: HoppingTable, file: Path, seed: str) -> dict[Path, str]:
    """The cell and the centres. Files of another origin are neither replaced nor left to clash."""
    win, centres = file.with_name(f"{seed}.win"), file.with_name(f"{seed}_centres.xyz")
    for other in win, centres, file.with_name(f"{seed}_wsvec.dat"):
        if other.is_file() and _OURS.encode() not in other.read_bytes()[:200]:
            raise InputError(
                f"Cannot write {file}: {other.name} belongs to that name. Choose another."
            )
    if table.lattice is None:
        return {win: f"{_OURS}\nnum_wann = {table.hoppings.size}\n"} if win.exists() else {}
    cell = _cell_in_space(table.lattice)
    lines = [_OURS, f"num_wann = {table.hoppings.size}"]
    lines += [] if table.fermi_level is None else [f"fermi_energy = {table.fermi_level!r}"]
    lines += ["begin unit_cell_cart", "ang", *map(_row, cell), "end unit_cell_cart"]
    lines += _crystal(table)
    if table.path:
        segments = [f"{a} {_row(start)} {b} {_row(end)}" for a, start, b, end in table.path]
        lines += ["begin kpoint_path", *segments, "end kpoint_path"]
    orbitals, title = table.orbitals, _OURS
    if orbitals is None:
        orbitals, title = np.zeros((table.hoppings.size, 3)), f"{_OURS}; {UNKNOWN_CENTRES}"
    rows = [f"X {_row(r)}" for r in orbitals @ cell[: orbitals.shape[1]]]
    return {win: "\n".join([*lines, ""]), centres: "\n".join([str(len(rows)), title, *rows, ""])}


def _crystal(table: HoppingTable) -> list[str]:
    """The blocks of atoms and projections."""
    if table.atoms is None or table.species is None:
        return []
    labels = table.elements or [f"X{chr(ord('a') + kind % 26)}" for kind in table.species]
    atoms = [f"{label} {_row(r)}" for label, r in zip(labels, table.atoms, strict=True) if label]
    lines = ["begin atoms_frac", *atoms, "end atoms_frac"]
    if table.projections is not None:
        rows = [f"f={_row(r).replace(' ', ',')}:s" for r in table.atoms[table.projections]]
        remark = "! One row for the site of each orbital. Their shapes are not known."
        lines += [remark, "begin projections", *rows, "end projections"]
    return lines


def _in_ev_and_angstrom(table: HoppingTable) -> HoppingTable:
    """The table in Wannier90's units. One that is not a physical unit, such as "t", is kept."""
    energy = _EV.get(table.energy_unit.strip().lower(), 1.0)
    size = _ANGSTROM.get(table.length_unit.strip().lower(), 1.0)
    return replace(
        table,
        hoppings=replace(table.hoppings, amplitude=table.hoppings.amplitude * energy),
        lattice=None if table.lattice is None else table.lattice * size,
        fermi_level=None if table.fermi_level is None else table.fermi_level * energy,
    )


def _cell_in_space(lattice: Array) -> Array:
    """(3, 3): the lattice, completed by long vectors at right angles to it."""
    if lattice.shape[1] > 3:
        raise InputError("An hr.dat holds at most three dimensions; write a .toml file.")
    cell = np.pad(lattice, ((0, 0), (0, 3 - lattice.shape[1])))
    normals = np.linalg.svd(cell)[2][len(cell) :]
    normals *= np.sign(normals[np.arange(len(normals)), np.abs(normals).argmax(axis=1)])[:, None]
    return np.vstack([cell, VACUUM * np.linalg.norm(lattice, axis=1).max() * normals + 0.0])


def _row(numbers: Array | tuple[float, ...]) -> str:
    return " ".join(map(repr, np.asarray(numbers, float).tolist()))


def _hr_dat(table: HoppingTable) -> str:
    hoppings, size = table.hoppings, table.hoppings.size
    if hoppings.cells.shape[1] > 3:
        raise InputError("An hr.dat holds at most three dimensions; write a .toml file.")
    if hoppings.overlap is not None:
        raise InputError("An hr.dat holds no overlaps; write a .toml file.")
    if hoppings.cells.any(axis=1).all():  # other programs need the block R = 0
        zero = np.zeros((1, hoppings.cells.shape[1]), int)
        home = Hoppings.from_entries(size, zero, zero[:, 0], zero[:, 0], zero[:, 0], table.name)
        hoppings = Hoppings.combined((hoppings, 1.0), (home, 1.0))
    check_limit(len(hoppings.cells) * size**2, MAX_HOPPINGS, "the number of rows", table.name)
    cells = np.pad(hoppings.cells, ((0, 0), (0, 3 - hoppings.cells.shape[1])))
    lines = ["written by diracfinder", f"{size:12}", f"{len(cells):12}"]
    lines += ["    1" * min(15, len(cells) - first) for first in range(0, len(cells), 15)]
    pairs = [f" {i + 1:4} {j + 1:4}" for j in range(size) for i in range(size)]
    for cell, block in zip(cells.tolist(), hoppings.blocks(), strict=True):
        start = "".join(f" {entry:4}" for entry in cell)
        values = zip(pairs, block.T.ravel().tolist(), strict=True)
        lines += [f"{start}{pair} {t.real:24.16e} {t.imag:24.16e}" for pair, t in values]
    return "\n".join([*lines, ""])


def toml_text(table: HoppingTable) -> str:
    """The model as a TOML file."""
    texts = {"name": table.name, "energy_unit": table.energy_unit, "length_unit": table.length_unit}
    lines = [f"{key} = {_string(text)}" for key, text in texts.items() if text]
    lines += ["fitted = true"] * table.fitted
    if table.box is not None:
        lines += [] if table.fermi_level is None else [f"fermi_level = {table.fermi_level!r}"]
        return "\n".join([*lines, *polynomial_lines({"": table.hoppings}, table.box), ""])
    hoppings, overlap_rows = table.hoppings, []
    if overlaps := hoppings.overlaps:
        # The file's orbitals have the norm 1. Scaling them leaves the bands as they are.
        norms = np.sqrt(_bonds(overlaps)[0])
        weights = 1 / (norms[hoppings.row] * norms[hoppings.column])
        hoppings, overlaps = (
            replace(h, amplitude=h.amplitude * weights) for h in (hoppings, overlaps)
        )
        overlap_rows = ["overlaps = [", *_bonds(overlaps)[1], "]"]
    onsite, rows = _bonds(hoppings)
    numbers = {"lattice": table.lattice, "orbitals": table.orbitals, "onsite": onsite}
    for key, value in (numbers | {"fermi_level": table.fermi_level}).items():
        lines += [] if value is None else [f"{key} = {np.asarray(value).tolist()!r}"]
    return "\n".join([*lines, "hoppings = [", *rows, "]", *overlap_rows, ""])


def polynomial_lines(layers: dict[str, Hoppings], box: Array) -> list[str]:
    """The box, and the sum of tables, each times a factor, in powers of k less the box's centre."""
    sides = dict(zip(("kx", "ky", "kz"), box.T.tolist(), strict=False))
    offsets = [f"({k} - {(a + b) / 2!r})" if a + b else k for k, (a, b) in sides.items()]
    halves = np.where(box[1] > box[0], (box[1] - box[0]) / 2, 1.0)
    size = layers[""].size
    entries = [[""] * size for _ in range(size)]
    for factor, own in layers.items():
        for cell, i, j, t in zip(*(part.tolist() for part in own.summed()), strict=True):
            if (powers := own.cells[cell]).min() >= 0 and t:
                t *= (1 + powers.any()) / (halves**powers).prod()
                factors = "".join(f"*{k}^{p}" for k, p in zip(offsets, powers, strict=True) if p)
                number = f"{float(t.real)!r} + {float(t.imag)!r}*sqrt(-1)"
                entries[i][j] += f" + ({number if t.imag else float(t.real)}){factors}{factor}"
    longest = max(len(entry) for row in entries for entry in row)
    check_limit(longest, MAX_EXPRESSION_LENGTH, "the length of an entry", "A TOML file")
    named = ", ".join(f"{k} = {ends!r}" for k, ends in sides.items() if ends[0] < ends[1])
    rows = [f"    {json.dumps([entry[3:] or 0 for entry in row])}," for row in entries]
    return [f"box = {{{named}}}", "hamiltonian = [", *rows, "]"]


def _string(text: str) -> str:
    plain = text.encode(errors="backslashreplace").decode()
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def _bonds(hoppings: Hoppings) -> tuple[Array, list[str]]:
    """The on-site terms, and a row for each bond in one direction."""
    cell, row, column, amplitude = hoppings.summed()
    key = cell_keys(hoppings.cells)[cell]
    on_site = (key == 0) & (row == column)
    once = ((key > 0) | ((key == 0) & (row < column))) & (amplitude != 0)
    cells = hoppings.cells.tolist()
    rows = [
        f'    ["{t.real!r}{t.imag:+}i", {i}, {j}, {cells[n]}],'
        if t.imag
        else f"    [{t.real!r}, {i}, {j}, {cells[n]}],"
        for t, i, j, n in zip(
            *(a[once].tolist() for a in (amplitude, row, column, cell)), strict=True
        )
    ]
    return np.bincount(row[on_site], amplitude[on_site].real, hoppings.size) + 0.0, rows
