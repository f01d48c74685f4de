"""Hoppings given as rows (amplitude, i, j, R): each bond once, its conjugate implied."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from diracfinder.arrays import EPSILON, Array
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.checks import checked_lattice, real_array
from diracfinder.hamiltonian.limits import (
    MAX_MAGNITUDE,
    MAX_ORBITALS,
    MAX_RANGE,
    NOT_FINITE,
    check_limit,
)
from diracfinder.hamiltonian.table import Hoppings, HoppingTable

Bond = tuple[int, int, tuple[int, ...]]

# An on-site energy computed in complex arithmetic keeps an imaginary part of this relative size.
IMAGINARY_ROUNDING = 1e3 * EPSILON


def reverse(bond: Bond) -> Bond:
    """The bond that carries the conjugate amplitude."""
    return bond[1], bond[0], tuple(-entry for entry in bond[2])


def table_from_rows(
    lattice: Any,
    rows: Iterable[Any],
    onsite: Any = None,
    orbitals: Any = None,
    overlaps: Iterable[Any] | None = None,
    *,
    where: str = "from_hoppings",
    name_rows: Mapping[str, Callable[[int], str]] | None = None,
    are_overlaps: bool = False,
) -> HoppingTable:
    """Check the rows and build their table. `name_rows` says where a row of each list stands.

    Rows of overlaps may give an orbital's norm, which then replaces its entry of `onsite`.
    """
    name_rows = name_rows or dict.fromkeys(("hoppings", "overlaps"), "row {}".format)
    name_row = name_rows["hoppings"]
    vectors = None if lattice is None else checked_lattice(lattice, where)
    dimension = None if vectors is None else len(vectors)
    if not isinstance(rows, Iterable):
        raise InputError(f"{where}: the hoppings must be a list of (amplitude, i, j, R).")
    seen: dict[Bond, int] = {}
    amplitudes = []
    for index, row in enumerate(rows):
        try:
            amplitude, bond = _read_row(row, dimension, are_overlaps)
        except InputError as error:
            raise InputError(f"{where}, {name_row(index)}: {error}") from None
        earlier = seen.get(bond, seen.get(reverse(bond)))
        if earlier is not None:
            raise InputError(
                f"{where}: {name_row(earlier)} and {name_row(index)} are the same bond. "
                "List each bond once; its Hermitian conjugate is implied."
            )
        dimension = len(bond[2])
        seen[bond] = index
        amplitudes.append(amplitude)
    if dimension is None:
        raise InputError(f"{where}: there are no hoppings and no lattice.")

    positions = None if orbitals is None else _positions(orbitals, dimension, where)
    energies = None if onsite is None else _onsite(onsite, amplitudes, where)
    if positions is not None and energies is not None and len(positions) != len(energies):
        raise InputError(
            f"{where}: {len(positions)} orbitals, but {len(energies)} on-site energies."
        )
    counts = [len(given) for given in (positions, energies) if given is not None]
    size = counts[0] if counts else 1 + max((max(bond[:2]) for bond in seen), default=-1)
    check_limit(size, MAX_ORBITALS, "the number of orbitals", where)
    if not size:
        raise InputError(f"{where}: the model has no orbitals.")
    for bond, index in seen.items():
        if max(bond[:2]) >= size:
            raise InputError(
                f"{where}, {name_row(index)}: orbital index {max(bond[:2])} is out of range; "
                f"the {size} orbitals are numbered 0 to {size - 1}."
            )
    bonds = dict(zip(seen, amplitudes, strict=True))
    for orbital, energy in enumerate(() if energies is None else energies):
        bonds.setdefault((orbital, orbital, (0,) * dimension), energy)
    hoppings = hoppings_from_bonds(size, dimension, bonds, where)
    if overlaps is not None:
        basis = table_from_rows(
            np.eye(dimension),
            overlaps,
            np.ones(size),
            where=f"{where}, overlaps",
            name_rows={"hoppings": name_rows["overlaps"]},
            are_overlaps=True,
        )
        hoppings = hoppings.with_overlaps(basis.hoppings)
    return HoppingTable(hoppings, vectors, positions)


def hoppings_from_bonds(
    size: int, dimension: int, bonds: dict[Bond, complex], where: str
) -> Hoppings:
    """Hoppings from bonds that each appear once. On-site energies appear in full."""
    row, column = (np.array([bond[end] for bond in bonds], int) for end in (0, 1))
    offsets = np.array([bond[2] for bond in bonds], int).reshape(len(bonds), dimension)
    amplitude = np.array(list(bonds.values()), complex)
    amplitude[(row == column) & ~offsets.any(axis=1)] /= 2
    return Hoppings.from_bonds(size, offsets, row, column, amplitude, where)


def _read_row(row: Any, dimension: int | None, are_overlaps: bool) -> tuple[complex, Bond]:
    try:
        value, first, second, offset = row
        amplitude = complex(value)
        entries = list(offset) if isinstance(offset, Iterable) else [offset]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected (amplitude, i, j, R), not {quoted(row)}.") from None
    if not max(abs(amplitude.real), abs(amplitude.imag)) < MAX_MAGNITUDE or amplitude != amplitude:
        raise InputError(f"the amplitude {amplitude} is not finite ({NOT_FINITE}).")
    i, j = (_whole(index, "an orbital index", MAX_ORBITALS) for index in (first, second))
    cell = tuple(_whole(entry, "an entry of R", MAX_RANGE) for entry in entries)
    if min(i, j) < 0:
        raise InputError(f"orbital index {min(i, j)} is out of range; indices start at 0.")
    if dimension is not None and len(cell) != dimension:
        raise InputError(
            f"R has {len(cell)} entries; it needs {dimension}, one per lattice vector."
        )
    if i == j and not any(cell):
        if not are_overlaps:
            raise InputError(
                "i = j with R = 0 is an on-site energy. Give it in `onsite`, as a real number, "
                "so that H is Hermitian."
            )
        if not abs(amplitude.imag) < IMAGINARY_ROUNDING * amplitude.real:
            raise InputError("an orbital's overlap with itself must be real and positive.")
    return amplitude, (i, j, cell)


def _whole(value: Any, what: str, limit: int) -> int:
    try:
        whole = int(value)
    except (TypeError, ValueError, OverflowError):
        whole = None
    if whole is None or whole != value or isinstance(value, bool):
        raise InputError(f"{what} must be a whole number, not {quoted(value)}.")
    if abs(whole) > limit:
        raise InputError(f"{what} is {quoted(whole)}, out of range: the limit is {limit:,}.")
    return whole


def _positions(orbitals: Any, dimension: int, where: str) -> Array:
    positions = real_array(orbitals, "the orbital positions", where)
    if positions.ndim == 1 and dimension == 1:
        positions = positions[:, None]
    if positions.ndim != 2 or positions.shape[1] != dimension:
        raise InputError(f"{where}: give each orbital as {dimension} reduced coordinates.")
    return positions


def _onsite(onsite: Any, amplitudes: list[complex], where: str) -> Array:
    try:
        values = np.array(onsite, complex)
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None or values.ndim != 1:
        raise InputError(f"{where}: `onsite` must be a list with one energy for each orbital.")
    energies = real_array(values.real, "the on-site energies", where)
    scale = np.abs([*energies, *amplitudes]).max(initial=0.0)
    if not (np.abs(values.imag) <= IMAGINARY_ROUNDING * scale).all():
        raise InputError(f"{where}: on-site energies must be real, or H is not Hermitian.")
    return energies
