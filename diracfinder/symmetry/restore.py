"""Restores a fit's symmetry, by averaging its hoppings over the group of its crystal.

The group is built one generator at a time, from the operations of the sites that the bands keep
within their noise. A generator is taken only if averaging over it moves the bands by no more than
a few times that noise: the bands of a crystal can have a symmetry that its states lack. Matrices
learned from noisy hoppings are only nearly a group, so learning and averaging are repeated, and
the error falls quadratically.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, generic_points
from diracfinder.bloch.large import bands_of
from diracfinder.bloch.zone import Zone, hopping_metric
from diracfinder.core.table import Hoppings, HoppingTable
from diracfinder.errors import InputError
from diracfinder.symmetry.detect import ROUNDED_CELL, detect, lattice_operations
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.operations import (
    Blocks,
    Learned,
    Operation,
    learn,
    overlap_scale,
    site_operations,
)
from diracfinder.symmetry.sites import Sites, possible_sites

# Averaging over a true symmetry moves the bands by about their noise; over a false one, by
# hundreds of times that.
ALLOWED_MOVE = 4.0
# Hoppings are averaged until each generator holds to this share of their size.
RESTORED, MAX_ROUNDS = 1e-13, 60
# Noise and residuals below this share of the width, or of the hoppings, are rounding.
ROUNDING = 1e-12
# Bands are compared at this many generic k.
COMPARED_POINTS = 24
# The form that gives U has a row for each of its entries; this many take about 600 MB.
MAX_UNKNOWNS = 6_000
# 48 turns, time reversal, and the translations of a modest supercell.
MAX_OPERATIONS = 10_000
# Pairs of bands split by less than this share of the width, all over the zone, are Kramers pairs.
REAL_SPLITTING = 2e-3


class Restored(NamedTuple):
    """The outcome for one reading of the sites."""

    sites: Sites
    blocks: Blocks
    operations: list[Operation]
    generators: list[Learned]
    moved: float  # root mean square, of the bands
    refused: float  # the least by which an operation that was left out would have moved them


def symmetrized(table: HoppingTable) -> HoppingTable:
    """The table with its symmetry restored, and a note on the group and on how far bands moved."""
    zone = Zone.of(hopping_metric(table.hoppings), table.lattice, {})
    if not 0 < zone.dimension <= 3:
        raise InputError(f"{table.name}: symmetrising needs 1, 2 or 3 periodic directions.")
    judge = _Judge(table, zone)
    found: list[Restored] = []
    for sites in possible_sites(table, judge.lattice):
        if restored := judge.restore(sites):
            found.append(restored)
            if not judge.lost(restored):
                break
    if not found:
        raise InputError(
            f"{table.name} has too many orbitals, on one site or in all, to symmetrise."
        )
    best = max(found, key=lambda restored: (len(restored.operations), -restored.moved))
    unit = f" {table.energy_unit}".rstrip()
    why = (
        f"would move the bands by {best.refused:.1g}{unit} or more, against a noise of "
        f"{judge.noise:.1g}{unit}"
        if best.refused
        else "are no operations of the sites"
    )
    if len(best.operations) == 1 and len(judge.group) > 1:
        raise InputError(
            f"{table.name} cannot be symmetrised: the operations of its bands {why}. "
            "The sites may be wrong, or the fit may have mixed the orbitals of different sites."
        )
    kept = Group.of(np.unique([op.on_k for op in best.operations], axis=0), zone)
    kept = kept.subset(np.unique(kept.linear, axis=0, return_index=True)[1])
    reversing = sum(operation.reverses for operation in best.operations)
    notes = [
        f"Symmetrised over {len(best.operations)} operations, {reversing} of them with time "
        f"reversal (group {kept.name} in k), with sites from {best.sites.origin}. "
        f"The bands moved by {best.moved:.1g}{unit} (rms)."
    ]
    if len(kept) < len(judge.group):
        notes.append(f"That is a subgroup of the bands' {judge.group.name}: the others {why}.")
    cells, values = best.blocks.moved(
        best.sites.cell, np.arange(table.hoppings.size), judge.identity
    )
    hoppings = Hoppings.from_blocks(cells, values[:, 0], table.name)
    if table.hoppings.overlap is not None:
        overlaps = values[:, 1] / overlap_scale(table.hoppings)
        hoppings = hoppings.with_overlaps(Hoppings.from_blocks(cells, overlaps, table.name))
    return replace(table, hoppings=hoppings, notes=(*table.notes, *notes))


def on_sites(table: HoppingTable, sites: Sites) -> Blocks:
    """The hoppings with every orbital moved to its site's own cell. The bands stay the same."""
    size, dimension = sites.cell.shape
    blocks = Blocks.of(table.hoppings)
    return blocks.moved(-sites.cell, np.arange(size), np.eye(dimension, dtype=int))


class _Judge:
    """The bands of the fit as given, against which every step is measured."""

    def __init__(self, table: HoppingTable, zone: Zone) -> None:
        self.table, self.zone = table, zone
        self.identity = np.eye(len(zone.origin), dtype=int)
        self.lattice = self.identity * 1.0 if table.lattice is None else table.lattice
        if table.hoppings.size > MAX_UNKNOWNS:
            raise InputError(f"{table.name} has too many orbitals to symmetrise.")
        self.k = zone.to_k(generic_points(COMPARED_POINTS, zone.dimension))
        self.energies = self.levels(Blocks.of(table.hoppings))
        self.width = float(np.ptp(self.energies))
        bands, floor = bands_of(zone.restrict(table.hoppings)), ROUNDING * self.width
        self.group = detect(bands, zone, slice(None), self.width, floor, True)
        spacings = np.diff(self.energies)
        # Noise also shows as a splitting of Kramers pairs, which no operation on k sees.
        splitting = float(np.sqrt((spacings[:, ::2] ** 2).mean())) if spacings.size else 0.0
        paired = table.hoppings.size % 2 == 0 and splitting < REAL_SPLITTING * self.width
        self.noise = max(self.group.noise, splitting * paired, floor)

    def levels(self, blocks: Blocks) -> Array:
        phases = np.exp(2j * np.pi * self.k @ blocks.cells.T)
        matrices, *overlaps = np.tensordot(phases, blocks.values, 1).swapaxes(0, 1)
        for overlap in overlaps:
            levels, basis = np.linalg.eigh(overlap / overlap_scale(self.table.hoppings))
            basis = basis / np.sqrt(np.abs(levels))[:, None]
            matrices = dagger(basis) @ matrices @ basis
        return np.linalg.eigvalsh(matrices)

    def moved(self, blocks: Blocks) -> float:
        return float(np.sqrt(((self.levels(blocks) - self.energies) ** 2).mean()))

    def lost(self, restored: Restored) -> int:
        """How many operations of the bands are not restored."""
        return len(self.group) - len({_on_x(op.on_k, self.zone) for op in restored.operations})

    def candidates(self, sites: Sites) -> list[Operation]:
        """The operations of the sites that the bands keep."""
        kept = {_on_x(matrix, self.zone) for matrix in self.group.matrices}
        turns = lattice_turns(self.lattice, self.group, self.table.lattice is None)
        every = site_operations(sites, self.lattice, turns)
        return [op for op in every if _on_x(op.on_k, self.zone) in kept]

    def restore(self, sites: Sites) -> Restored | None:
        """The largest group found for these sites, and the hoppings averaged over it."""
        if (np.bincount(sites.owner) ** 2).sum() > MAX_UNKNOWNS:
            return None
        blocks, candidates = on_sites(self.table, sites), self.candidates(sites)
        size = len(sites.owner)
        group = [Operation(self.identity, np.arange(size), 0 * sites.cell, False)]
        generators: list[Learned] = []
        excluded, refused = set[tuple[bytes, bytes, bool]](), np.inf
        allowed = {operation.key for operation in candidates}
        for operation in candidates:
            if operation.key in excluded | {member.key for member in group}:
                continue
            larger = _generated(group, [*(g.operation for g in generators), operation])
            if all(member.key in allowed for member in larger):
                learned = learn(operation, blocks, sites.owner)
                moved = self.moved(_mean([blocks, learned.applied(blocks)]))
                if moved <= ALLOWED_MOVE * self.noise:
                    group, generators = larger, [*generators, learned]
                    continue
                refused = min(refused, moved)
            excluded |= {a.then(operation).key for a in group} | {
                operation.then(a).key for a in group
            }
        # A group can fail where each generator passed, so the last ones go until it holds.
        while True:
            averaged = _averaged(blocks, generators, sites.owner)
            moved = np.inf if averaged is None else self.moved(averaged)
            if averaged is not None and moved <= ALLOWED_MOVE * self.noise:
                break
            refused, generators = min(refused, moved), generators[:-1]
            group = _generated(group[:1], [generator.operation for generator in generators])
        return Restored(
            sites, averaged, group, generators, moved, refused if refused < np.inf else 0
        )


def lattice_turns(lattice: Array, group: Group, guessed: bool) -> Array:
    """The W to try: those of the lattice or, where it is unknown, those behind the bands' group."""
    if guessed or len(lattice) > 3:
        turns = group.matrices.swapaxes(1, 2)
        return np.concatenate([turns, -turns])
    return lattice_operations(lattice @ lattice.T, ROUNDED_CELL).astype(int)


def _on_x(matrix: Array, zone: Zone) -> bytes:
    return (zone.basis @ matrix)[:, zone.axes].astype(int).tobytes()


def _generated(start: list[Operation], generators: list[Operation]) -> list[Operation]:
    members = {operation.key: operation for operation in start}
    waiting = list(start)
    while waiting and len(members) <= MAX_OPERATIONS:
        member = waiting.pop()
        for product in (member.then(generator) for generator in generators):
            if members.setdefault(product.key, product) is product:
                waiting.append(product)
    return list(members.values())


def _mean(parts: list[Blocks]) -> Blocks:
    cells, values = Blocks.summed(parts)
    return Blocks(cells, values / len(parts))


def _averaged(blocks: Blocks, generators: list[Learned], owner: Array) -> Blocks | None:
    """The hoppings once every generator holds; None if the rounds do not converge."""
    for _ in range(MAX_ROUNDS):
        if max((generator.residual for generator in generators), default=0) <= RESTORED:
            return _hermitian(blocks)
        for count in range(1, len(generators) + 1):
            blocks = _over_cosets(blocks, generators[:count])
        before = max(generator.residual for generator in generators)
        generators = [learn(generator.operation, blocks, owner) for generator in generators]
        if before <= max(generator.residual for generator in generators):
            return _hermitian(blocks) if before <= 10 * ROUNDING else None
    return None


def _over_cosets(blocks: Blocks, generators: list[Learned]) -> Blocks:
    """For hoppings that keep all but the last generator: their mean over the group of all.

    One image for each coset of the smaller group is enough, which saves most of the work.
    """
    first = generators[0].operation
    identity = Operation(
        np.eye(len(first.turn), dtype=int), np.sort(first.order), 0 * first.shifts, False
    )
    smaller = _generated([identity], [generator.operation for generator in generators[:-1]])
    seen, images = {member.key for member in smaller}, [(identity, blocks)]
    for operation, image in images:  # the list grows
        for generator in generators:
            product = generator.operation.then(operation)
            if product.key not in seen:
                seen |= {product.then(member).key for member in smaller}
                images.append((product, generator.applied(image)))
    return _mean([image for _, image in images])


def _hermitian(blocks: Blocks) -> Blocks:
    return _mean([blocks, Blocks(-blocks.cells, dagger(blocks.values))])
