"""Lattices of pybinding."""

from typing import Any

import numpy as np

from diracfinder.errors import InputError
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import Hoppings, HoppingTable

_NAME = "pybinding lattice"


def accepts(source: Any) -> bool:
    """Whether this is a lattice or a model of pybinding, without importing the library."""
    return any(
        kind.__module__.startswith("pybinding") and kind.__name__ in ("Lattice", "Model")
        for kind in type(source).__mro__
    )


def convert(source: Any) -> HoppingTable:
    """pybinding's H has the phases exp(-2πi k·R), so its amplitudes are conjugated here.

    Reversing R would give the same bands, but the opposite charges.
    """
    if not hasattr(source, "sublattices"):
        raise InputError("Give pybinding's Lattice, not its Model, whose modifiers would be lost.")
    sites = sorted(source.sublattices.values(), key=lambda site: site.unique_id)
    if not sites:
        raise InputError(f"{_NAME}: it has no sublattice.")
    sizes, dimension = [len(site.energy) for site in sites], len(source.vectors)
    first = dict(zip((site.unique_id for site in sites), np.cumsum([0, *sizes]), strict=False))
    blocks = [(s.energy / 2, s.unique_id, s.unique_id, np.zeros(dimension, int)) for s in sites]
    blocks += [
        (family.energy, term.from_id, term.to_id, term.relative_index[:dimension])
        for family in source.hoppings.values()
        for term in family.terms
    ]
    parts = []
    for block, start, end, cell in blocks:
        row, column = np.nonzero(block)
        amplitude = np.conj(block[row, column]).astype(complex)
        parts.append(
            (np.tile(cell, (len(row), 1)), first[start] + row, first[end] + column, amplitude)
        )
    offsets, row, column, amplitude = map(np.concatenate, zip(*parts, strict=True))
    vectors = np.array(source.vectors, float)
    space = dimension if not vectors[:, dimension:].any() else 3
    lattice = checked_lattice(vectors[:, :space], _NAME)
    positions = np.array([site.position[:space] for site in sites], float) @ np.linalg.pinv(lattice)
    return HoppingTable(
        Hoppings.from_bonds(sum(sizes), offsets, row, column, amplitude, _NAME),
        lattice,
        np.repeat(positions, sizes, axis=0),
        _NAME,
        energy_unit="eV",
        length_unit="nm",
    )
