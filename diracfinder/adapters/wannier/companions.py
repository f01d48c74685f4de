"""A Wannier model put together from its Hamiltonian file and the files beside it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from diracfinder.adapters.fortran import read_list
from diracfinder.adapters.text import Lines, read_text
from diracfinder.adapters.wannier.hr_dat import read_hamiltonian
from diracfinder.adapters.wannier.settings import UNKNOWN_CENTRES, Atoms, Settings, optional
from diracfinder.adapters.wannier.win import read_win
from diracfinder.adapters.wannier.wsvec import apply_wsvec
from diracfinder.adapters.wannier.wt_in import named_hamiltonian, read_wt_in
from diracfinder.arrays import Array, length
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.table import Hoppings, HoppingTable, PathSegment

# Two files give the same cell if they agree to this share of its size: cells are often retyped
# with four or five digits.
SAME_CELL = 1e-3


def from_hamiltonian_file(text: str, path: Path, asked: Settings | None = None) -> HoppingTable:
    """The model of this file. `asked` is the .win or wt.in that the user named, if any."""
    seed = re.sub(r"(?i)(.+)_(hr|tb)\b.*|([^.]+)\..*", r"\1\3", path.name)
    settings = [asked] if asked else []
    unused = []
    win = _existing(path.with_name(f"{seed}.win"))
    if win and not (asked and asked.hamiltonian is None):
        settings.append(read_win(read_text(win), win))
    wt_in = _existing(path.with_name("wt.in"))
    if wt_in and not asked:
        beside = read_text(wt_in)
        named = named_hamiltonian(beside, wt_in)
        if _plain_name(named) == _plain_name(path.name):
            settings.append(read_wt_in(beside, wt_in))
        else:
            unused.append(f"Not used: {wt_in.name}, which describes {named}.")

    content = read_hamiltonian(text, path)
    used = [f"{path.name} ({content.form})"]
    hoppings = content.hoppings
    for source in settings:
        if source.energy_factor != 1:
            hoppings = replace(hoppings, amplitude=hoppings.amplitude * source.energy_factor)
            used.append(f"{source.path.name} (hartree, converted to eV)")
    # A symmetrised copy such as seed_hr.dat_nsymm16 has other R vectors than seed_wsvec.dat.
    if wsvec := _existing(path.with_name(f"{seed}_wsvec.dat")):
        try:
            hoppings = apply_wsvec(hoppings, wsvec)
        except InputError as error:
            raise InputError(f"{error} If it is not meant for {path.name}, move it away.") from None
        used.append(f"{wsvec.name} (Wigner-Seitz shifts)")

    for source in (source for source in settings if source.overlap):
        file = _named_file(source, "Overlapfile", source.overlap)
        overlaps = read_hamiltonian(read_text(file), file).hoppings
        if overlaps.size != hoppings.size:
            raise InputError(
                f"{file} has {overlaps.size} orbitals, and {path.name} {hoppings.size}."
            )
        hoppings = hoppings.with_overlaps(overlaps)
        used.append(f"{file.name} (overlaps)")

    lattice, fermi_level = content.lattice, None
    k_path: tuple[PathSegment, ...] = ()
    for source in settings:
        taken = []
        unused += source.notes
        _check_cutoff(source, hoppings)
        if source.lattice is not None and lattice is None:
            lattice = source.lattice
            taken.append("lattice")
        elif _disagree(source.lattice, lattice):
            unused.append(f"Not used: the lattice in {source.path.name}, which disagrees.")
        if source.fermi_level is not None and fermi_level is None:
            fermi_level = source.fermi_level
            taken.append("Fermi level")
        if source.k_path and not k_path:
            k_path = source.k_path
            taken.append("k-path")
        if source is asked and source.occupied:
            taken.append("NumOccupied")
        if taken:
            used.append(f"{source.path.name} ({', '.join(taken)})")
    centres = content.centres
    xyz = _existing(path.with_name(f"{seed}_centres.xyz"))
    if xyz and centres is None and lattice is not None:
        centres = optional(lambda: _read_centres(xyz, hoppings.size), "the centres", unused)
        used += [] if centres is None else [f"{xyz.name} (orbital centres)"]
    return HoppingTable(
        hoppings,
        lattice,
        None if centres is None or lattice is None else centres @ np.linalg.inv(lattice),
        name=(path.resolve().parent.name or seed) if seed == "wannier90" else seed,
        energy_unit="eV",
        length_unit="Å",
        fitted=True,
        fermi_level=fermi_level,
        occupied=asked.occupied if asked else None,
        path=k_path,
        notes=(f"Files used: {'; '.join(used)}.", *unused),
        **_crystal(settings, hoppings.size),
    )


def _crystal(settings: list[Settings], size: int) -> dict[str, Any]:
    """The atoms, from the first file whose projections account for the orbitals if any does."""

    def fits(atoms: Atoms) -> bool:
        counts = atoms.orbitals or [-1]
        return min(counts) >= 0 and size in (sum(counts), 2 * sum(counts))

    listed = [source.atoms for source in settings if source.atoms and source.atoms.names]
    if not listed:
        return {}
    atoms = max(listed, key=fits)
    owners = np.repeat(np.arange(len(atoms.names)), atoms.orbitals or 0) if fits(atoms) else None
    # Labels such as C_1 and C_2 name one element. The hoppings show if the atoms differ.
    elements = [re.sub(r"(?<=.)[^a-z].*", "", name) for name in atoms.names]
    return {
        "atoms": atoms.positions,
        "species": np.unique(elements, return_inverse=True)[1],
        "elements": tuple(name.capitalize() for name in atoms.names),
        "projections": np.array(atoms.order) if atoms.order and fits(atoms) else owners,
    }


def from_wt_in(text: str, path: Path) -> HoppingTable:
    """The model that a WannierTools input file names."""
    settings = read_wt_in(text, path)
    file = _named_file(settings, "Hrfile", settings.hamiltonian)
    return from_hamiltonian_file(read_text(file), file, settings)


def from_win(text: str, path: Path) -> HoppingTable:
    """The model that Wannier90 wrote for this input file."""
    seed = re.sub(r"(?i)(\.win)?(\.gz)?$", "", path.name)
    names = f"{seed}_hr.dat", f"{seed}_tb.dat"
    for name in names:
        if file := _existing(path.with_name(name)):
            return from_hamiltonian_file(read_text(file), file, read_win(text, path))
    raise InputError(
        f"{path}: neither {names[0]} nor {names[1]} is beside it; set write_hr = true."
    )


def _named_file(settings: Settings, key: str, name: str | None) -> Path:
    if (file := _existing(settings.path.parent / str(name))) is None:
        raise InputError(f"{settings.path}: its {key}, {quoted(name)}, does not exist.")
    return file


def _disagree(lattice: Array | None, other: Array | None) -> bool:
    if lattice is None or other is None:
        return False
    return bool(np.abs(lattice - other).max() > SAME_CELL * np.abs(other).max())


def _check_cutoff(source: Settings, hoppings: Hoppings) -> None:
    """Refuse an Rcut that could drop a hopping: which ones it drops depends on the gauge."""
    if source.cutoff is None:
        return
    where, cutoff = source.cutoff
    longest = np.inf
    if source.lattice is not None:
        cells = hoppings.cells[np.unique(hoppings.cell[hoppings.amplitude != 0])]
        longest = length(cells @ source.lattice).max(initial=0)
        if source.atoms and source.atoms.names:
            longest += length(np.ptp(source.atoms.positions @ source.lattice, axis=0))
    if longest > cutoff:
        raise InputError(
            f"{where}: Rcut drops hoppings that the file holds, which diracfinder does not "
            "support. Remove it to use them all."
        )


def _plain_name(name: str) -> str:
    """A file's name without its folder, its case and the ending of an archive."""
    return re.sub(r"(\.tar)?(\.t?gz)?$", "", Path(name).name.lower())


def _existing(path: Path) -> Path | None:
    """The file, or else one that differs from it in case or is compressed."""
    try:
        if path.is_file():
            return path
        wanted = _plain_name(path.name)
        beside = sorted(path.parent.iterdir(), key=lambda file: (len(file.name), file.name))
        return next((f for f in beside if _plain_name(f.name) == wanted and f.is_file()), None)
    except (OSError, ValueError):  # a name that the file system cannot hold
        return None


def _read_centres(path: Path, size: int) -> Array | None:
    lines = Lines(read_text(path), path)
    lines.raw()
    if UNKNOWN_CENTRES in (lines.raw() or ""):
        return None
    centres = []
    for _ in range(size):
        label, *position = read_list(lines, "sfff", f"all {size} Wannier centres")
        if label.upper() != "X":
            raise InputError(f"{lines.where}: expected {size} centres, each as 'X x y z'.")
        centres.append(position)
    return np.array(centres)
