"""Hamiltonians of sisl, and through it Siesta's HSX and TSHS files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import INTERLEAVED, SPINLESS, Hoppings, HoppingTable

# sisl does not enforce Hermiticity. Siesta keeps it to far better than this share of the largest
# entry, and a bond that is missing in one direction breaks it by far more.
HERMITIAN = 1e-3
_NAME = "sisl Hamiltonian"


def accepts(source: Any) -> bool:
    """Whether this is a sisl Hamiltonian or one of Siesta's files, without importing sisl."""
    if isinstance(source, Path):
        return source.suffix.lower() in (".hsx", ".tshs")
    return any(
        kind.__name__ == "Hamiltonian" and kind.__module__.startswith("sisl")
        for kind in type(source).__mro__
    )


def convert(source: Any) -> HoppingTable:
    """The table, with spin as the fastest index."""
    if isinstance(source, Path):
        return _from_file(source)
    geometry, blocks = source.geometry, _spin_blocks(source)
    spins = 1 + (len(blocks) > 1)
    hoppings = _table(source, blocks, spins)
    if not source.orthogonal:
        overlap = source.tocsr(source.S_idx)
        hoppings = hoppings.with_overlaps(
            _table(source, {(s, s): overlap for s in range(spins)}, spins)
        )
    atom = np.repeat(np.arange(geometry.na), geometry.orbitals)
    both = "Spin-polarised. Both spins are kept, so their bands may cross on lines or surfaces."
    return HoppingTable(
        hoppings,
        checked_lattice(geometry.cell, _NAME),
        np.repeat(geometry.fxyz[atom], spins, axis=0),
        _NAME,
        energy_unit="eV",
        length_unit="Å",
        fitted=True,
        notes=(both,) * source.spin.is_polarized,
        spin=(SPINLESS, INTERLEAVED)[spins - 1],
    )


def _from_file(path: Path) -> HoppingTable:
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        import sisl
    except ImportError:
        raise InputError(f"{path}: Siesta's files need sisl: pip install sisl") from None
    try:
        sile = sisl.get_sile(f"{path}{{{path.suffix[1:].lower()}SileSiesta}}")
        is_old = path.suffix.lower() == ".hsx" and sile.version == 0
        hamiltonian = None if is_old else sile.read_hamiltonian()
    except Exception as error:  # its Fortran readers fail in many ways
        raise InputError(f"{path}: sisl cannot read it, so it may be damaged ({error}).") from error
    if hamiltonian is None:
        raise InputError(
            f"{path}: this version of HSX, from Siesta 4, holds no cell and no Fermi level, and "
            "sisl's guess of the cell can be wrong. Use the run's TSHS file (set TS.HS.Save "
            "in the .fdf), or an HSX of Siesta 5."
        )
    table = convert(hamiltonian)
    note = f"Files used: {path.name} (Siesta, through sisl; energies from the Fermi level)."
    return replace(table, name=path.stem, fermi_level=0.0, notes=(note, *table.notes))


def _spin_blocks(source: Any) -> dict[tuple[int, int], Any]:
    """The sparse matrix of each pair of spins."""
    spin, count = source.spin, source.shape[-1] - (not source.orthogonal)
    parts = [source.tocsr(component) for component in range(count)]
    if getattr(spin, "is_nambu", False):
        raise InputError(f"{_NAME}: Nambu spinors are not supported.")
    blocks = {(s, s): part for s, part in enumerate(parts[:2])}
    if count <= 2:
        return blocks
    if np.issubdtype(source.dtype, np.complexfloating):
        return blocks | {(0, 1): parts[2], (1, 0): parts[3] if count > 3 else parts[2].conj()}
    up_down = parts[2] + 1j * parts[3]
    if count == 4:
        return blocks | {(0, 1): up_down, (1, 0): up_down.conj()}
    diagonal = {(s, s): parts[s] + 1j * parts[4 + s] for s in (0, 1)}
    return diagonal | {(0, 1): up_down, (1, 0): parts[6] + 1j * parts[7]}


def _table(source: Any, blocks: dict[tuple[int, int], Any], spins: int) -> Hoppings:
    size, cells = source.geometry.no, source.geometry.lattice.sc_off
    parts: list[tuple[Array, ...]] = []
    for (first, second), matrix in blocks.items():
        entries = matrix.tocoo()
        kept = entries.data != 0
        cell, column = np.divmod(entries.col[kept], size)
        row, amplitude = spins * entries.row[kept] + first, entries.data[kept].astype(complex)
        parts.append((cells[cell], row, spins * column + second, amplitude))
    offsets, row, column, amplitude = map(np.concatenate, zip(*parts, strict=True))
    given = Hoppings.from_entries(spins * size, offsets, row, column, amplitude, _NAME)
    mean = Hoppings.from_bonds(spins * size, offsets, row, column, amplitude / 2, _NAME)
    errors = Hoppings.combined((given, 1.0), (mean, -1.0))
    if np.abs(errors.amplitude).max(initial=0) > HERMITIAN * np.abs(amplitude).max(initial=0):
        n = np.abs(errors.amplitude).argmax()
        raise InputError(
            f"{_NAME}: it is not Hermitian in the entry ({errors.row[n]}, {errors.column[n]}) at "
            f"R = {errors.cells[errors.cell[n]].tolist()}. sisl needs each bond in both directions."
        )
    return Hoppings.combined((mean, 1.0))
