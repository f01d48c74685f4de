"""The spin of a symmetrised fit, with which the added terms keep its symmetry.

Wannier functions are not quite eigenstates of spin, so the plain σ transforms under the learned
matrices as an axial vector only to about 2%. That would move nodes off their axes. Its mean over
the group, with the components mixed by each rotation and reversed with time, is one exactly.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import PAULI, Array, length
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.parameters.spin import spin_operator
from diracfinder.scales import MAX_STEPS, RESOLUTION
from diracfinder.symmetry.average import over_group
from diracfinder.symmetry.detect import ROUNDED_CELL
from diracfinder.symmetry.operations import Blocks, Learned, overlap_scale
from diracfinder.symmetry.restore import exact_symmetry, on_sites
from diracfinder.symmetry.sites import Sites

# A mean that moves by more than this share has met matrices that the hoppings leave undetermined,
# as they do where spin is conserved. The plain σ then serves.
MOST_MOVED = 0.2


class CovariantSpin(NamedTuple):
    """σ, acting within each site."""

    table: HoppingTable
    sites: Sites
    matrices: Array  # (3, n, n)
    turns: Array  # (generators, 3, 3): how each mixes the components

    @classmethod
    def of(cls, table: HoppingTable, order: str) -> "CovariantSpin | None":
        """None unless the table is a fit with exact symmetry."""
        if not (found := exact_symmetry(table)):
            return None
        (sites, generators), bare = found, replace(table.hoppings, overlap=None)
        values = np.stack([spin_operator(bare, order, s).blocks() for s in PAULI], axis=1)
        plain = Blocks(0 * sites.cell[:1], values)
        lattice = _ideal(table.lattice, [one.operation.turn for one in generators])
        generators = [_turning(one, plain, lattice) for one in generators]
        mean, turns = over_group(plain, generators), np.array([one.mixing for one in generators])
        return (
            cls(table, sites, mean.values[0], turns) if _apart(mean, plain) <= MOST_MOVED else None
        )

    def along(self, direction: Array) -> Hoppings:
        """n·σ; times S, in a basis with overlaps."""
        spin, own = np.tensordot(self._on_axis(direction), self.matrices, 1), self.table.hoppings
        if own.overlap is None:
            return self._hoppings(0 * self.sites.cell[:1], spin[None])
        cells, values = on_sites(self.table, self.sites)
        overlaps = values[:, 1] / overlap_scale(own)
        return self._hoppings(cells, (spin @ overlaps + overlaps @ spin) / 2)

    def spin_dependent(self) -> Hoppings:
        """H - H₀."""
        cells, values = on_sites(self.table, self.sites)
        turned = sum(spin @ values[:, 0] @ spin for spin in self.matrices)
        return self._hoppings(cells, (3 * values[:, 0] - turned) / 4)

    def _on_axis(self, direction: Array) -> Array:
        """A direction along an axis of a cell with rounded digits, put exactly on that axis."""
        turns = [np.eye(3)]
        for turn in turns:  # the list grows
            for product in turn @ self.turns:
                if np.abs(product - turns).max(axis=(1, 2)).min() > ROUNDED_CELL:
                    turns.append(product)
        images = direction @ np.array(turns)
        return images[length(images - direction) < RESOLUTION].mean(axis=0)

    def _hoppings(self, cells: Array, values: Array) -> Hoppings:
        size, dimension = self.sites.cell.shape
        way = self.sites.cell, np.arange(size), np.eye(dimension, dtype=int)
        cells, values = Blocks(cells, values[:, None]).moved(*way)
        return Hoppings.from_blocks(cells, values[:, 0], self.table.name)


def _ideal(lattice: Array | None, turns: list[Array]) -> Array | None:
    """The cell without the rounding of its digits, so that each turn is exactly a rotation."""
    if lattice is None:
        return None
    given = metric = lattice @ lattice.T
    for turn in turns * MAX_STEPS:
        metric = (metric + turn @ metric @ turn.T) / 2
    return np.linalg.cholesky(metric) @ np.linalg.solve(np.linalg.cholesky(given), lattice)


def _turning(generator: Learned, spin: Blocks, lattice: Array | None) -> Learned:
    """With its rotation of the components. That of a plane or a line is completed to fit best."""
    turn, reverses = generator.operation.turn, generator.operation.reverses
    size, trials = len(turn), []
    lattice = np.pad(np.eye(size) if lattice is None else lattice, ((0, 0), (0, 3)))[:, :3]
    frame = np.vstack([lattice, np.linalg.svd(lattice)[2][size:]])
    for signs in itertools.product((1.0, -1.0), repeat=3 - size):
        whole = np.diag([*np.ones(size), *signs])
        whole[:size, :size] = turn
        axial = np.linalg.inv(frame) @ whole @ frame * np.linalg.det(whole)
        trials.append(generator._replace(mixing=-axial if reverses else axial))
    return min(trials, key=lambda trial: _apart(trial.applied(spin), spin))


def _apart(one: Blocks, other: Blocks) -> float:
    return float(np.linalg.norm(one.values - other.values) / np.linalg.norm(other.values))
