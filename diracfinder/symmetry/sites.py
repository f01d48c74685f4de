"""Which site each orbital sits on, from whatever the source knows.

A file gives atoms and projections but not the order of the spins, nor the cell in which a Wannier
function ended up. The hoppings show both: the positions τ that minimise
Σ |t_ij(R)|² |R + τ_j - τ_i|² lie near the orbitals' atoms.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.errors import InputError
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.symmetry.group import classes_of

# Orbitals share a site if they are nearer than this share of the mean distance between sites. The
# first holds for positions as typed; the centres of a fit scatter, and need one of the others.
SAME_SITE = (0.01, 0.15, 0.5)
# The form that gives an operation's matrix has a row for each entry; this many take about 600 MB.
MAX_UNKNOWNS = 6_000


class Sites(NamedTuple):
    """One way of placing the orbitals."""

    positions: Array  # (sites, d) reduced; some sites may be atoms with no orbitals
    species: Array  # (sites,)
    owner: Array  # (orbitals,): the index of each one's site
    cell: Array  # (orbitals, d): the cell of that site's copy on which the orbital sits
    origin: str  # for the notes
    slack: float  # how far the positions may be off, as a share of the distance between sites


def possible_sites(table: HoppingTable, lattice: Array) -> list[Sites]:
    """The readings to try, likeliest first."""
    found, size = [], table.hoppings.size
    atoms, species, centres = table.atoms, table.species, table.orbitals
    if atoms is not None and species is not None:
        owners = []
        if centres is not None:
            apart = length(nearest_image(centres[:, None] - atoms) @ lattice)
            owners.append((apart.argmin(axis=1), "the atoms nearest the centres"))
        if (listed := table.projections) is not None and len(listed) == size:
            owners.append((listed, "the projections"))
        elif listed is not None:
            owners.append((np.tile(listed, 2), "the projections, all spins up first"))
            owners.append((np.repeat(listed, 2), "the projections, spins interleaved"))
        elif len(atoms) == 1:
            owners.append((np.zeros(size, int), "the one atom"))
        near = positions_by_hoppings(table) if owners else atoms
        for owner, origin in owners:
            offsets = near - atoms[owner]
            # The hoppings fix the positions only up to a common shift.
            common = np.angle(np.exp(2j * np.pi * offsets).sum(axis=0)) / (2 * np.pi)
            cell = np.rint(offsets - common).astype(int)
            found.append(Sites(atoms, species, owner, cell - cell[0], origin, SAME_SITE[0]))
    if centres is not None:
        shares = SAME_SITE if table.fitted else SAME_SITE[:1]
        found += [_clustered(centres, lattice, share) for share in shares]
    if not found:
        raise InputError(
            f"{table.name}: symmetrising needs the site of each orbital. {sites_advice(table)}"
        )
    distinct = {(s.owner.tobytes(), s.cell.tobytes(), len(s.positions)): s for s in found[::-1]}
    return [sites for sites in found if any(sites is kept for kept in distinct.values())]


def one_site(table: HoppingTable) -> Sites:
    """All the orbitals in one place."""
    size, dimension = table.hoppings.size, table.hoppings.cells.shape[1]
    owner, cell = np.zeros(size, int), np.zeros((size, dimension), int)
    return Sites(np.zeros((1, dimension)), owner[:1], owner, cell, "one site", 0.1)


def has_sites(table: HoppingTable) -> bool:
    """Whether `possible_sites` has anything to go on."""
    one_atom = table.atoms is not None and len(table.atoms) == 1
    return table.orbitals is not None or table.projections is not None or one_atom


def sites_advice(table: HoppingTable) -> str:
    """How to supply the sites."""
    advice = "Give their reduced positions as `orbitals`, in a TOML file or from_hoppings."
    return advice + table.fitted * (
        " Beside a Wannier90 file, put its seed_centres.xyz, or a seed.win with atoms and "
        "projections, or a wt.in with ATOM_POSITIONS and PROJECTORS."
    )


def spacing(lattice: Array, count: int) -> float:
    """The typical distance between this many sites. A long vacuum does not stretch it."""
    volume = np.sqrt(np.linalg.det(lattice @ lattice.T))
    return float(min((volume / count) ** (1 / len(lattice)), length(lattice).min()))


def positions_by_hoppings(table: HoppingTable) -> Array:
    """(orbitals, d): the positions τ, up to a common shift."""
    hoppings, size = table.hoppings, table.hoppings.size
    weights = np.abs(hoppings.amplitude) ** 2
    bonds = np.bincount(hoppings.row * size + hoppings.column, weights, size**2).reshape(size, size)
    pulls = [np.bincount(hoppings.row, weights * r, size) for r in hoppings.cells[hoppings.cell].T]
    return np.linalg.lstsq(np.diag(bonds.sum(axis=1)) - bonds, np.transpose(pulls), rcond=None)[0]


def _clustered(centres: Array, lattice: Array, share: float) -> Sites:
    apart = length(nearest_image(centres[:, None] - centres) @ lattice)
    together = apart <= share * spacing(lattice, max(1, len(centres) // 4))
    first = classes_of(np.where(together, np.arange(len(centres))[:, None], -1))
    leaders, owner, counts = np.unique(first, return_inverse=True, return_counts=True)
    cell = np.rint(centres - centres[first]).astype(int)
    positions = np.array([(centres - cell)[first == leader].mean(axis=0) for leader in leaders])
    return Sites(positions, counts, owner, cell, "the orbital positions", min(share, 0.05))
