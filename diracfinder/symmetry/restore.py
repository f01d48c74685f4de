"""Restores a fit's symmetry, by averaging its hoppings over the group of its crystal.

The group is built one generator at a time, from the operations of the sites that the bands keep
within their noise. The bands of a crystal can have a symmetry that its states lack, so an average
is kept only if noise can account for how it moves the bands; see noise.py.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.errors import InputError
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.hamiltonian.zone import Zone, hopping_metric
from diracfinder.scales import TIGHT
from diracfinder.symmetry.average import averaged, generated
from diracfinder.symmetry.detect import ROUNDED_CELL, lattice_operations
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.noise import ALLOWED_MOVE, GapChange, NoisyBands, harm_of
from diracfinder.symmetry.operations import (
    Blocks,
    Learned,
    Operation,
    learn,
    overlap_scale,
    site_operations,
)
from diracfinder.symmetry.sites import MAX_UNKNOWNS, Sites, has_sites, possible_sites


class Average(NamedTuple):
    """The hoppings averaged over a group, and what that did to the bands."""

    hoppings: Hoppings
    moved: float  # root mean square over the zone
    changes: list[GapChange]


class Restored(NamedTuple):
    """The outcome for one reading of the sites."""

    sites: Sites
    operations: list[Operation]
    generators: list[Learned]  # with the matrices that they have in the fit as given
    average: Average
    left_out: list[Operation]  # those of the sites, which the bands seem to keep
    least_move: float  # of the bands, by any that was left out for that; else infinite
    harm: GapChange | None  # that the whole group would have done to a small gap


def symmetrized(table: HoppingTable) -> HoppingTable:
    """The table with its symmetry restored, and notes on the group and on how far bands moved."""
    zone = Zone.of(hopping_metric(table.hoppings), table.lattice, {})
    if not 0 < zone.dimension <= 3:
        raise InputError(f"{table.name}: symmetrising needs 1, 2 or 3 periodic directions.")
    if table.hoppings.size > MAX_UNKNOWNS:
        raise InputError(f"{table.name} has too many orbitals to symmetrise.")
    fit = _Fit(table, zone)
    if (best := fit.best()) is None:
        raise InputError(
            f"{table.name} has too many orbitals, on one site or in all, to symmetrise."
        )
    is_whole = fit.on_x(best.left_out) <= fit.on_x(best.operations)
    return replace(
        table,
        hoppings=best.average.hoppings,
        notes=(*table.notes, *_notes(fit, best)),
        symmetrized="fully" if is_whole else "partly",
        uncertainty=max(table.uncertainty, best.average.moved),
    )


def exact_symmetry(table: HoppingTable) -> tuple[Sites, list[Learned]] | None:
    """The sites and the generators of a fit that has been symmetrised, here or elsewhere."""
    zone = Zone.of(hopping_metric(table.hoppings), table.lattice, {})
    is_small = 0 < zone.dimension <= 3 and table.hoppings.size <= MAX_UNKNOWNS
    if not (table.fitted and is_small and has_sites(table)):
        return None
    fit = _Fit(table, zone)
    best = fit.best() if table.symmetrized or fit.bands.group.is_exact else None
    if best is None or max((one.residual for one in best.generators), default=1) > TIGHT:
        return None
    return best.sites, best.generators


def _notes(fit: "_Fit", best: Restored) -> list[str]:
    name, group, unit = fit.table.name, fit.bands.group, f" {fit.table.energy_unit}".rstrip()
    why = "are no operations of the sites"
    if harm := best.harm:
        why = (
            f"would change the gap with occupied = {harm.occupied} by {harm.change:.1g}{unit} "
            f"where it is smallest, against a noise of {harm.noise:.1g}{unit} there"
        )
    elif best.least_move < np.inf:
        why = (
            f"would move the bands by {best.least_move:.1g}{unit} or more, against a noise of "
            f"{fit.bands.noise:.1g}{unit}"
        )
    if len(best.operations) == 1 < len(group) and not harm:
        raise InputError(
            f"{name} cannot be symmetrised: the operations of its bands {why}. "
            "The sites may be wrong, or the fit may have mixed the orbitals of different sites."
        )
    kept = Group.of(np.unique([op.on_k for op in best.operations], axis=0), fit.zone)
    kept = kept.subset(np.unique(kept.linear, axis=0, return_index=True)[1])
    reversing = sum(operation.reverses for operation in best.operations)
    notes = [
        f"Symmetrised over {len(best.operations)} operations, {reversing} of them with time "
        f"reversal (group {kept.name} in k), with sites from {best.sites.origin}. "
        f"The bands moved by {best.average.moved:.1g}{unit} (rms)"
    ]
    if largest := max(best.average.changes, key=lambda change: change.shift, default=None):
        notes[0] += (
            f", and by up to {largest.shift:.1g}{unit} near touchings and small gaps "
            f"(most with occupied = {largest.occupied})"
        )
    notes[0] += "."
    if len(kept) < len(group):
        notes.append(f"That is a subgroup of the bands' {group.name}: the others {why}.")
    elif harm:
        notes.append(f"Further operations were left out, since they {why}.")
    return notes


def on_sites(table: HoppingTable, sites: Sites) -> Blocks:
    """The hoppings with every orbital moved to its site's own cell. The bands stay the same."""
    size, dimension = sites.cell.shape
    blocks = Blocks.of(table.hoppings)
    return blocks.moved(-sites.cell, np.arange(size), np.eye(dimension, dtype=int))


class _Fit:
    """The table as given, with its bands."""

    def __init__(self, table: HoppingTable, zone: Zone) -> None:
        self.table, self.zone = table, zone
        self.identity = np.eye(len(zone.origin), dtype=int)
        self.lattice = self.identity * 1.0 if table.lattice is None else table.lattice
        self.bands = NoisyBands(table.hoppings, zone)
        self.k = zone.to_k(self.bands.x)

    def on_x(self, operations: list[Operation]) -> set[bytes]:
        """What these operations do to the searched directions of k."""
        return {self._key(operation.on_k) for operation in operations}

    def best(self) -> Restored | None:
        """The outcome for the reading of the sites that gives most; None if all are too large."""
        found = list[Restored]()
        for sites in possible_sites(self.table, self.lattice):
            if (np.bincount(sites.owner) ** 2).sum() <= MAX_UNKNOWNS:
                found.append(self.restore(sites))
                if len(self.on_x(found[-1].operations)) == len(self.bands.group):
                    break
        return max(found, key=lambda one: (len(one.operations), -one.average.moved), default=None)

    def restore(self, sites: Sites, harm: GapChange | None = None, wary: bool = False) -> Restored:
        """The largest group found for these sites, and the hoppings averaged over it.

        Each generator gets a quick test, and the whole group a full one. If that fails, the group
        is built again, `wary`: with the full test after each generator.
        """
        blocks, candidates = on_sites(self.table, sites), self._candidates(sites)
        group = [Operation(self.identity, np.arange(len(sites.owner)), 0 * sites.cell, False)]
        generators: list[Learned] = []
        sums = blocks.sums(self.k)
        excluded, least_move = set[Any](), np.inf
        allowed = {operation.key for operation in candidates}
        for operation in candidates:
            if operation.key in excluded | {member.key for member in group}:
                continue
            larger = generated(group, [*(g.operation for g in generators), operation])
            if all(member.key in allowed for member in larger):
                trial = [*generators, learn(operation, blocks, sites.owner)]
                moved = self._moved((sums + trial[-1].sums(blocks, self.k)) / 2)
                if moved > ALLOWED_MOVE * self.bands.noise:
                    least_move = min(least_move, moved)
                elif not wary or self._is_harmless(self._average(blocks, trial, sites)):
                    group, generators = larger, trial
                    continue
            excluded |= {a.then(operation).key for a in group}
            excluded |= {operation.then(a).key for a in group}
        average = self._average(blocks, generators, sites)
        if average and self._is_harmless(average):
            members = {member.key for member in group}
            left_out = [operation for operation in candidates if operation.key not in members]
            return Restored(sites, group, generators, average, left_out, least_move, harm)
        assert not wary, "each generator was tested with all those before it"
        restored = self.restore(sites, harm_of(average.changes) if average else None, wary=True)
        return restored._replace(
            least_move=min(restored.least_move, average.moved if average else np.inf)
        )

    def _key(self, matrix: Array) -> bytes:
        return (self.zone.basis @ matrix)[:, self.zone.axes].astype(int).tobytes()

    def _candidates(self, sites: Sites) -> list[Operation]:
        """The operations of the sites that the bands keep."""
        matrices = self.bands.group.matrices
        if self.table.lattice is None or len(self.lattice) > 3:
            turns = np.concatenate([matrices, -matrices]).swapaxes(1, 2)
        else:
            turns = lattice_operations(self.lattice @ self.lattice.T, ROUNDED_CELL).astype(int)
        kept = set(map(self._key, matrices))
        return [
            op for op in site_operations(sites, self.lattice, turns) if self._key(op.on_k) in kept
        ]

    def _is_harmless(self, average: Average | None) -> bool:
        return bool(
            average
            and average.moved <= ALLOWED_MOVE * self.bands.noise
            and not harm_of(average.changes)
        )

    def _average(self, blocks: Blocks, generators: list[Learned], sites: Sites) -> Average | None:
        """None if the rounds of averaging do not converge."""
        if (mean := averaged(blocks, generators, sites.owner)) is None:
            return None
        name, given = self.table.name, self.table.hoppings
        cells, values = mean.moved(sites.cell, np.arange(given.size), self.identity)
        hoppings = Hoppings.from_blocks(cells, values[:, 0], name)
        if given.overlap is not None:
            overlaps = Hoppings.from_blocks(cells, values[:, 1] / overlap_scale(given), name)
            hoppings = hoppings.with_overlaps(overlaps)
        return Average(hoppings, self._moved(mean.sums(self.k)), self.bands.gap_changes(hoppings))

    def _moved(self, sums: Array) -> float:
        matrices, *overlaps = sums.swapaxes(0, 1)
        for overlap in overlaps:
            levels, basis = np.linalg.eigh(overlap / overlap_scale(self.table.hoppings))
            basis = basis / np.sqrt(np.abs(levels))[:, None]
            matrices = dagger(basis) @ matrices @ basis
        return self.bands.moved(np.linalg.eigvalsh(matrices))
