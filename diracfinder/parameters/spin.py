"""Finds a model's spin from its hoppings, and builds the terms that act on it.

The mean of H over spin rotations is H₀ = (H + Σ σ H σ) / 4. In the right order of the spins that
removes only the spin-orbit coupling, and time reversal σy H* σy leaves H alone. In a wrong order
it removes about √3/2 of the hoppings.
"""

from dataclasses import replace

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.errors import InputError
from diracfinder.hamiltonian.limits import MAX_ORBITALS, check_limit
from diracfinder.hamiltonian.table import INTERLEAVED, SPINLESS, UP_FIRST, Hoppings, HoppingTable
from diracfinder.scales import LOCAL

# In the right order the mean, or else time reversal, changes the hoppings by less than this share
# of those between cells: 0.02 to 0.05 in fits of heavy elements. The other order must do far worse.
SMALL = 0.25
# A fit that is real, or conserves spin, does so to this share.
EXACT = 2e-3


def spin_order(table: HoppingTable) -> str:
    """INTERLEAVED, UP_FIRST or SPINLESS. Refuses a model whose hoppings do not tell."""
    hoppings, size = table.hoppings, table.hoppings.size
    if table.spin or size % 2:
        return table.spin or SPINLESS
    orders = [o for o in (INTERLEAVED, UP_FIRST)[: 1 + (size > 2)] if _share_sites(table, o)]
    is_between = hoppings.cells.any(axis=1)[hoppings.cell]
    between = replace(hoppings, amplitude=hoppings.amplitude * is_between)
    whole = float(np.linalg.norm(between.amplitude)) + np.finfo(float).tiny
    removed = {order: _norm(spin_dependent(between, order)) / whole for order in orders}
    is_real = np.linalg.norm(hoppings.amplitude.imag) <= EXACT * whole
    if is_real and not any(_keeps_spin(hoppings, order, whole) for order in orders):
        # Spin-orbit coupling is complex, so real hoppings between partners are between orbitals.
        orders = []
    if not orders:
        return SPINLESS
    for measure in removed.__getitem__, lambda order: _breaks_reversal(hoppings, order) / whole:
        (least, best), *other = sorted((measure(order), order) for order in orders)
        if least < SMALL and all(share > 3 * least for share, _ in other):
            return best
    shares = " and ".join(f"{removed[order]:.0%} with {order}" for order in orders)
    raise InputError(
        f"{table.name}: its spin cannot be told from its hoppings. The mean over spin would remove "
        f"{shares}, and time reversal does not decide. A magnet's fit may have mixed its spins. "
        "Load it through PythTB or sisl, which know their spin, or give the term with with_term."
    )


def doubled(table: HoppingTable) -> HoppingTable:
    """A model without spin, with both spins of each orbital, interleaved."""

    def twice(values: Array | None) -> Array | None:
        return None if values is None else np.repeat(values, 2, axis=0)

    own = table.hoppings
    check_limit(2 * own.size, MAX_ORBITALS, "the number of orbitals with spin", table.name)
    row, column = ((2 * index[:, None] + [0, 1]).ravel() for index in (own.row, own.column))
    entries = np.repeat(own.cell, 2), row, column, np.repeat(own.amplitude, 2), twice(own.overlap)
    note = f"It has no spin, so each of its {own.size} orbitals was given both spins."
    return replace(
        table,
        hoppings=Hoppings(2 * own.size, own.cells, *entries),
        orbitals=twice(table.orbitals),
        projections=twice(table.projections),
        occupied=table.occupied and 2 * table.occupied,
        spin=INTERLEAVED,
        notes=(*table.notes, note),
    )


def spin_operator(hoppings: Hoppings, order: str, matrix: Array) -> Hoppings:
    """The matrix elements of this 2×2 matrix on the spin: times S, in a basis with overlaps."""
    size, orbitals = hoppings.size, np.arange(hoppings.size)
    home = np.zeros((1, hoppings.cells.shape[1]), int)
    basis = hoppings.overlaps or Hoppings(
        size, home, 0 * orbitals, orbitals, orbitals, np.ones(size)
    )
    spin, partner = _spins(size, order)
    rows = np.r_[basis.row, partner[basis.row]]
    amplitude = matrix[spin[rows], np.tile(spin[basis.row], 2)] * np.tile(basis.amplitude, 2)
    offsets, columns = np.tile(basis.cells[basis.cell], (2, 1)), np.tile(basis.column, 2)
    return Hoppings.from_bonds(size, offsets, rows, columns, amplitude / 2, "the spin")


def spin_dependent(hoppings: Hoppings, order: str) -> Hoppings:
    """H - H₀."""
    spin, partner = _spins(hoppings.size, order)
    halves = hoppings.amplitude * (spin[hoppings.row] == spin[hoppings.column]) / 2
    flipped = replace(
        hoppings, row=partner[hoppings.row], column=partner[hoppings.column], amplitude=halves
    )
    rest = replace(hoppings, amplitude=hoppings.amplitude - halves)
    return Hoppings.combined((rest, 1.0), (flipped, -1.0))


def _spins(size: int, order: str) -> tuple[Array, Array]:
    """For each orbital: 0 if its spin is up and 1 if down, and the one with the other spin."""
    orbitals = np.arange(size)
    if order == INTERLEAVED:
        return orbitals % 2, orbitals ^ 1
    return 2 * orbitals // size, (orbitals + size // 2) % size


def _share_sites(table: HoppingTable, order: str) -> bool:
    if table.orbitals is None:
        return True
    partners = table.orbitals[_spins(table.hoppings.size, order)[1]]
    return bool(np.median(length(nearest_image(table.orbitals - partners))) < LOCAL)


def _keeps_spin(hoppings: Hoppings, order: str, whole: float) -> bool:
    spin, _ = _spins(hoppings.size, order)
    flips = hoppings.amplitude[spin[hoppings.row] != spin[hoppings.column]]
    return bool(np.linalg.norm(flips) <= EXACT * whole)


def _breaks_reversal(hoppings: Hoppings, order: str) -> float:
    spin, partner = _spins(hoppings.size, order)
    amplitude = hoppings.amplitude.conj() * (-1.0) ** (spin[hoppings.row] + spin[hoppings.column])
    image = replace(
        hoppings, row=partner[hoppings.row], column=partner[hoppings.column], amplitude=amplitude
    )
    return _norm(Hoppings.combined((hoppings, 1.0), (image, -1.0)))


def _norm(hoppings: Hoppings) -> float:
    return float(np.linalg.norm(hoppings.amplitude))
