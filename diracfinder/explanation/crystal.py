"""All the exact symmetries of a model's hoppings, with their matrices.

Each operation gives H(k) = ± D(k) H(k') D(k)†, with H(k') conjugated if it reverses time. The sign
is that of chiral and particle-hole symmetry. What commutes with H within each site, such as a
conserved spin, is kept apart: two random elements of it generate the whole.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from diracfinder.arrays import Array, generic_points
from diracfinder.errors import InputError
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.overlaps import OverlapBands
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.hamiltonian.zone import Zone, hopping_metric
from diracfinder.scales import DOUBLE_ERROR, SIMPLE_ERROR, TIGHT
from diracfinder.symmetry.average import MAX_OPERATIONS
from diracfinder.symmetry.detect import ROUNDED_CELL, lattice_operations
from diracfinder.symmetry.noise import NoisyBands
from diracfinder.symmetry.operations import (
    Blocks,
    Learned,
    Operation,
    learn,
    overlap_scale,
    site_operations,
)
from diracfinder.symmetry.restore import symmetrized
from diracfinder.symmetry.sites import (
    MAX_UNKNOWNS,
    Sites,
    has_sites,
    one_site,
    positions_by_hoppings,
    possible_sites,
)

# The matrices of larger cells take minutes to learn.
MOST_ORBITALS = 300


@dataclass(frozen=True, eq=False)
class Crystal:
    """A model with each orbital in its site's own cell, and its symmetries."""

    hoppings: Hoppings  # with energies from the mean of the bands
    cell: Array  # (orbitals, d): by which each orbital was moved
    members: list[Learned]  # the identity first
    internal: list[Array]  # none if nothing is conserved
    on_k: Array  # (count, d, d): the operations M of the bands, with or without a matrix
    is_averaged: bool  # the model was a noisy fit


def crystal_of(table: HoppingTable, gap_tol: float = 0.0) -> Crystal | None:
    """For the reading of the sites that gives most; None if the model is too large.

    An operation counts as one of the bands if they keep it to `gap_tol`, but its matrix is exact.
    """
    if table.hoppings.size > MOST_ORBITALS:
        return None
    is_averaged = False
    if table.fitted and not table.symmetrized and table.box is None:
        with suppress(InputError):
            placed = table if has_sites(table) else replace(table, orbitals=one_site(table).cell)
            table, is_averaged = symmetrized(placed), True
    bands = bands_in_k(table.hoppings)
    kinds, found = _kinds_of(table, bands, gap_tol), list[Crystal]()
    on_k = np.array([turn.T * (1 - 2 * back) for turn, back, flips in kinds if not flips])
    for sites, blocks in readings_of(table, bands.offset):
        members = _members(table, sites, blocks, kinds)
        random = (learn(members[0].operation, blocks, sites.owner, seed) for seed in (1, 2))
        internal = [
            own.matrix
            for own in random
            if own.residual <= TIGHT
            and np.abs(own.matrix - own.matrix[0, 0] * members[0].matrix).max() > DOUBLE_ERROR
        ]
        hoppings = table_of_blocks(blocks, table.hoppings)
        found.append(Crystal(hoppings, sites.cell, members, internal, on_k, is_averaged))
        if table.fitted and {*map(bytes, on_k)} <= {bytes(m.operation.on_k) for m in members}:
            break
    return max(found, key=lambda own: (len(own.members), len(own.internal)), default=None)


def bands_in_k(hoppings: Hoppings) -> Bands:
    """All the bands, with Löwdin's states if there are overlaps."""
    return (Bands if hoppings.overlap is None else OverlapBands)(hoppings)


def readings_of(table: HoppingTable, offset: float) -> Iterator[tuple[Sites, Blocks]]:
    """The sites that the source gives, those that the hoppings show, and one site for all."""
    lattice, readings, seen = _lattice_of(table), list[Sites](), set()
    if has_sites(table):
        readings += possible_sites(table, lattice)
    if table.box is None and not table.fitted:
        placed = replace(table, orbitals=positions_by_hoppings(table), atoms=None)
        readings += possible_sites(placed, lattice)
    blocks = centred_blocks(table.hoppings, offset)
    for sites in [*readings, one_site(table)]:
        places = sites.positions[sites.owner] - sites.positions[sites.owner[0]]
        key = (
            bytes(sites.owner),
            bytes(sites.cell),
            bytes(np.rint(places / ROUNDED_CELL).astype(int)),
        )
        if key not in seen and (np.bincount(sites.owner) ** 2).sum() <= MAX_UNKNOWNS:
            seen.add(key)
            turn = np.eye(len(lattice), dtype=int)
            yield sites, blocks.moved(-sites.cell, np.arange(len(places)), turn)


def centred_blocks(hoppings: Hoppings, offset: float) -> Blocks:
    """Of H - offset S."""
    blocks = Blocks.of(hoppings)
    if hoppings.overlap is not None:
        blocks.values[:, 0] -= offset * blocks.values[:, 1] / overlap_scale(hoppings)
        blocks.values[:, 1] /= overlap_scale(hoppings)
        return blocks
    home = Blocks(0 * blocks.cells[:1], -offset * np.eye(hoppings.size)[None, None])
    return Blocks.summed([blocks, home])


def table_of_blocks(blocks: Blocks, like: Hoppings) -> Hoppings:
    """From blocks such as `centred_blocks` gives."""
    own, *overlaps = (
        Hoppings.from_blocks(blocks.cells, v, "") for v in blocks.values.swapaxes(0, 1)
    )
    return (
        own.with_overlaps(*overlaps) if overlaps else replace(own, is_polynomial=like.is_polynomial)
    )


def matrix_at(member: Learned, k: Array) -> Array:
    """D(k)."""
    operation = member.operation
    phases = np.exp(2j * np.pi * operation.shifts @ np.linalg.solve(operation.turn, k))
    return (member.matrix * phases)[:, operation.order.argsort()]


def _lattice_of(table: HoppingTable) -> Array:
    return np.eye(table.hoppings.cells.shape[1]) if table.lattice is None else table.lattice


def _kinds_of(table: HoppingTable, bands: Bands, gap_tol: float) -> list[tuple[Array, bool, bool]]:
    """The W, with whether it reverses time and the sign of H, that the bands allow."""
    lattice = _lattice_of(table)
    identity = np.eye(len(lattice), dtype=int)
    if table.box is not None:  # a table of powers is even in R, so these leave every k in place
        return [(identity * s, s < 0, flips) for flips in (False, True) for s in (1, -1)]
    if len(lattice) > 3:
        turns = np.array([identity, -identity])
    elif table.lattice is None:
        zone = Zone.of(hopping_metric(table.hoppings), None, {})
        matrices = NoisyBands(table.hoppings, zone).group.matrices.swapaxes(1, 2)
        turns = np.concatenate([matrices, -matrices])
    else:
        turns = lattice_operations(lattice @ lattice.T, ROUNDED_CELL).astype(int)
    k = generic_points(2, len(lattice)) * 0.93
    images = np.array([sense * k @ turns.swapaxes(1, 2) for sense in (1, -1)])
    energies = bands.energies(images.reshape(-1, len(lattice))).reshape(2, len(turns), len(k), -1)
    own, kinds = energies[0, 0], []
    for flips in (False, True)[: 1 + (table.hoppings.overlap is None)]:
        errors = np.abs(energies - (-own[:, ::-1] if flips else own)).max(axis=(2, 3))
        for reverses, n in np.argwhere(errors <= max(SIMPLE_ERROR * np.ptp(own), gap_tol)):
            kinds.append((turns[n], bool(reverses), flips))
    return kinds


def _members(
    table: HoppingTable, sites: Sites, blocks: Blocks, kinds: list[tuple[Array, bool, bool]]
) -> list[Learned]:
    """The whole group. Only generators are learned, and a failure rules out its coset."""
    size = len(sites.owner)
    first = Learned(Operation(kinds[0][0], np.arange(size), 0 * sites.cell, False), np.eye(size), 0)
    members, generators, excluded = {first.operation.key: first}, [], set()
    for turn, reverses, flips in kinds:
        for spatial in site_operations(sites, _lattice_of(table), turn[None])[::2]:
            operation = spatial._replace(reverses=reverses, flips=flips)
            if operation.key in members or operation.key in excluded:
                continue
            if (learned := learn(operation, blocks, sites.owner)).residual > TIGHT:
                excluded |= {own.operation.then(operation).key for own in members.values()}
                continue
            generators.append(learned)
            waiting = list(members.values())
            while waiting and len(members) < MAX_OPERATIONS:
                member = waiting.pop()
                for generator in generators:
                    if (key := member.operation.then(generator.operation).key) not in members:
                        members[key] = member.then(generator)
                        waiting.append(members[key])
    return list(members.values())
