"""PythTB models of both generations, in and out. They are recognised by their attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from diracfinder.adapters.rows import IMAGINARY_ROUNDING
from diracfinder.arrays import Array, dagger
from diracfinder.errors import InputError
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import (
    INTERLEAVED,
    SPINLESS,
    Hoppings,
    HoppingTable,
    Recipe,
    cell_keys,
)

_NAME = "PythTB model"


def is_pythtb(source: Any) -> bool:
    """Whether this is a model of PythTB 1.8 or 2.x."""
    return _is_first_generation(source) or all(
        hasattr(type(source), name) for name in ("periodic_dirs", "hoppings", "with_parameters")
    )


def _is_first_generation(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("_hoppings", "_per", "_site_energies"))


def from_pythtb(model: Any) -> HoppingTable | Recipe:
    """The model's table, or a recipe if it has named parameters that are not yet set."""
    if _is_first_generation(model):
        geometry = model.get_lat(), model.get_orb(), model._per
        return _table(*geometry, model._nspin, model._site_energies, model._hoppings)
    if not model.parameters:
        return _resolved_table(model)
    frozen = model.copy()  # later edits of the user's object must not reach this one

    def build(values: Mapping[str, Any]) -> HoppingTable:
        try:
            resolved = frozen.with_parameters(**values)
        except Exception as error:
            raise InputError(f"{_NAME} failed at {dict(values)}: {error!r}") from error
        if resolved.parameters:  # PythTB would leave these terms out without a word
            raise InputError(f"{_NAME}: some terms stay unresolved at {dict(values)}.")
        return _resolved_table(resolved)

    names = [name for term in model.parameters for name in term["names"]]
    return Recipe(_NAME, build, dict.fromkeys(names))


def _resolved_table(model: Any) -> HoppingTable:
    home = np.zeros(model.dim_r, int)
    bonds = [
        (hop["amplitude"], hop["from_orbital"], hop["to_orbital"], hop.get("lattice_vector", home))
        for hop in model.hoppings
    ]
    geometry = model.lat_vecs, model.orb_vecs, model.periodic_dirs
    return _table(*geometry, model.nspin, model.onsite, bonds)


def _table(
    lattice: Array, orbitals: Array, periodic: Any, spins: int, onsite: Any, bonds: list[Any]
) -> HoppingTable:
    periodic = list(periodic)
    if not periodic:
        raise InputError(f"{_NAME}: it has no periodic direction, so it has no bands.")
    sites = np.arange(len(orbitals))
    onsite = np.asarray(onsite, complex).reshape(-1, spins, spins)
    if np.abs(onsite - dagger(onsite)).max() > IMAGINARY_ROUNDING * np.abs(onsite).max():
        raise InputError(f"{_NAME}: an on-site term is not Hermitian.")
    hops = np.array([bond[0] for bond in bonds], complex).reshape(-1, spins, spins)
    blocks = np.concatenate([onsite / 2, hops])
    start, end = (np.array([*sites, *(bond[n] for bond in bonds)], int) for n in (1, 2))
    offsets = np.zeros((len(blocks), len(periodic)))
    offsets[len(sites) :] = np.reshape([bond[3] for bond in bonds], (-1, len(lattice)))[:, periodic]
    block, row_spin, column_spin = np.nonzero(blocks)
    hoppings = Hoppings.from_bonds(
        spins * len(sites),
        offsets[block],
        spins * start[block] + row_spin,
        spins * end[block] + column_spin,
        blocks[block, row_spin, column_spin],
        _NAME,
    )
    vectors = checked_lattice(np.asarray(lattice)[periodic], _NAME)
    positions, spin = np.repeat(orbitals, spins, 0)[:, periodic], (SPINLESS, INTERLEAVED)[spins - 1]
    return HoppingTable(hoppings, vectors, positions, _NAME, spin=spin)


def to_pythtb(table: HoppingTable) -> Any:
    """A spinless model of the installed PythTB with the same bands at the same reduced k."""
    import pythtb

    hoppings = table.hoppings
    if hoppings.overlap is not None:
        raise InputError("PythTB takes orthogonal bases only, and this model has overlaps.")
    dimension = hoppings.cells.shape[1]
    lattice = np.eye(dimension) if table.lattice is None else table.lattice
    # PythTB wants a square, right-handed cell: complete it with normals, or else mirror space.
    lattice = np.vstack([lattice, np.linalg.svd(lattice)[2][dimension:]])
    if np.linalg.det(lattice) < 0:
        if len(lattice) == dimension:
            raise InputError(
                "PythTB takes right-handed cells only, and mirroring this one would reverse "
                "every charge. Swap two lattice vectors, and the same two entries of each R."
            )
        lattice[-1] *= -1
    padding = (0, 0), (0, len(lattice) - dimension)
    orbitals = np.zeros((hoppings.size, dimension)) if table.orbitals is None else table.orbitals
    orbitals, periodic = np.pad(orbitals, padding), list(range(dimension))

    cell, row, column, amplitude = hoppings.summed()
    key = cell_keys(hoppings.cells)[cell]
    on_site = (key == 0) & (row == column)
    onsite = np.bincount(row[on_site], amplitude[on_site].real, hoppings.size).astype(float)
    once = ((key > 0) | ((key == 0) & (row < column))) & (amplitude != 0)
    offsets = np.pad(hoppings.cells[cell[once]], padding)
    bonds = zip(amplitude[once], row[once].tolist(), column[once].tolist(), offsets, strict=True)
    if hasattr(pythtb, "TBModel"):
        model = pythtb.TBModel(pythtb.Lattice(lattice, orbitals, periodic_dirs=periodic))
        for bond in bonds:
            model.set_hop(*bond, allow_conjugate_pair=True)
    else:
        model = pythtb.tb_model(dimension, len(lattice), lattice, orbitals, per=periodic)
        model._hoppings = [list(bond) for bond in bonds]  # set_hop takes quadratic time
    model.set_onsite(onsite.tolist())
    return model
