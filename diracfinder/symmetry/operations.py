"""Operations of a crystal on its hoppings, with their matrices learned from the hoppings.

An operation r -> r W + w takes site a to site g(a) in the cell T_a. Carrying the hoppings over
gives B_ab(R) = t_g(a)g(b)(R W + T_b - T_a), conjugated if the operation reverses time.
It is a symmetry if t(R) = U B(R) U† for one unitary U that acts within each site. U minimises
Σ ‖t(R) U - U B(R)‖², which makes it the lowest eigenvector of a quadratic form.
"""

import math
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, generic_points, length, nearest_image
from diracfinder.hamiltonian.table import Hoppings, cell_keys
from diracfinder.scales import CORRECTOR_STEPS
from diracfinder.symmetry.sites import Sites, spacing

# The matrices are learned from this many of the largest t(R); the rest add only noise.
LEARNED_FROM = 60
# Two Fourier series that agree at this many generic k are the same.
MEASURED_AT = 4
# Solutions whose residuals agree within this factor are mixed: with a symmetry inside each site,
# such as spin, any single one may be singular.
EQUALLY_GOOD, MOST_SOLUTIONS = 4.0, 16


def overlap_scale(hoppings: Hoppings) -> float:
    """An energy by which to multiply S, so that it weighs as much as H."""
    return float(np.abs(hoppings.amplitude).max())


class Blocks(NamedTuple):
    """Hoppings as dense matrices."""

    cells: Array  # (cells, d), sorted by `cell_keys`
    values: Array  # (cells, 1, n, n); or (cells, 2, n, n), with S after H and in its units

    @classmethod
    def of(cls, hoppings: Hoppings) -> "Blocks":
        """The blocks of a table. `overlap_scale` gives S the units of H."""
        layers = [hoppings.blocks()]
        if overlaps := hoppings.overlaps:
            layers.append(overlap_scale(hoppings) * overlaps.blocks())
        return cls(hoppings.cells, np.stack(layers, axis=1))

    @classmethod
    def summed(cls, parts: "list[Blocks]") -> "Blocks":
        """The sum of tables, none of which lists a cell twice."""
        cells = np.concatenate([part.cells for part in parts])
        keys, first = np.unique(cell_keys(cells), return_index=True)
        values = np.zeros((len(keys), *parts[0].values.shape[1:]), complex)
        for part in parts:
            values[np.searchsorted(keys, cell_keys(part.cells))] += part.values
        return cls(cells[first], values)

    def distance(self, other: "Blocks") -> float:
        """The norm of the difference, over that of the other."""
        difference = Blocks.summed([self, Blocks(other.cells, -other.values)])
        return float(np.linalg.norm(difference.values) / np.linalg.norm(other.values))

    def at(self, cells: Array) -> Array:
        """t(R) for these R, zero where it is not listed."""
        keys, wanted = cell_keys(self.cells), cell_keys(cells)
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return self.values[place] * (keys[place] == wanted)[:, None, None, None]

    def sums(self, k: Array) -> Array:
        """(points, d) -> (points, layers, n, n): H(k), and S(k) if there is one."""
        return np.tensordot(np.exp(2j * np.pi * k @ self.cells.T), self.values, 1)

    def largest(self, count: int) -> "Blocks":
        """The table with only this many of its t(R), or fewer."""
        flat = self.values[:, 0].reshape(len(self.cells), -1)
        squares = np.einsum("ce,ce->c", flat.real, flat.real) + np.einsum(
            "ce,ce->c", flat.imag, flat.imag
        )
        kept = np.sort(np.argsort(-squares, kind="stable")[:count])
        return Blocks(self.cells[kept], self.values[kept])

    def reach(self, shifts: Array, order: Array, turn: Array) -> Array:
        """The R at which `moved` is not zero, sorted."""
        steps, kind = _distinct_steps(shifts)
        source, filled = np.empty_like(kind), self.values.astype(bool).any(axis=1)
        source[order[:, None], order] = kind
        by_step = source.ravel().argsort(kind="stable")
        firsts = np.searchsorted(source.ravel()[by_step], np.arange(len(steps)))
        filled = np.logical_or.reduceat(filled.reshape(len(filled), -1)[:, by_step], firsts, axis=1)
        cells = (self.cells[:, None] - steps)[filled] @ np.rint(np.linalg.inv(turn)).astype(int)
        return cells[np.unique(cell_keys(cells), return_index=True)[1]]

    def moved(
        self, shifts: Array, order: Array, turn: Array, cells: Array | None = None
    ) -> "Blocks":
        """B_ij(R) = t_order[i],order[j](R turn + shifts[j] - shifts[i]), for all R or `cells`."""
        cells = self.reach(shifts, order, turn) if cells is None else cells
        (steps, kind), shape = _distinct_steps(shifts), self.values.shape[1:]
        wanted, keys = cell_keys((cells @ turn)[:, None] + steps), cell_keys(self.cells)
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        elements = np.arange(math.prod(shape)).reshape(shape)[:, order[:, None], order]
        values = self.values.take((place * elements.size).take(kind, axis=1)[:, None] + elements)
        np.copyto(values, 0, where=(keys[place] != wanted).take(kind, axis=1)[:, None])
        return Blocks(cells, values)


class Operation(NamedTuple):
    """One operation of the sites, with or without time reversal."""

    turn: Array  # (d, d): W
    order: Array  # (orbitals,): the orbital in the same place on the site g(a)
    shifts: Array  # (orbitals, d): T of each orbital's site
    reverses: bool
    flips: bool = False  # it takes H to -H

    @property
    def key(self) -> tuple[bytes, bytes, bool, bool]:
        """The same for operations that differ by a lattice vector."""
        return self.turn.tobytes(), self.order.tobytes(), self.reverses, self.flips

    @property
    def on_k(self) -> Array:
        """M, with E(k M) = E(k)."""
        return self.turn.T * (-1 if self.reverses else 1)

    def then(self, other: "Operation") -> "Operation":
        """This operation followed by the other."""
        shifts = self.shifts @ other.turn + other.shifts[self.order]
        kind = self.reverses != other.reverses, self.flips != other.flips
        return Operation(self.turn @ other.turn, other.order[self.order], shifts, *kind)

    def carried(self, blocks: Blocks, cells: Array | None = None) -> Blocks:
        """B, for all R or `cells`."""
        cells, values = blocks.moved(self.shifts, self.order, self.turn, cells)
        values = -values if self.flips else values
        return Blocks(cells, values.conj() if self.reverses else values)


def _distinct_steps(shifts: Array) -> tuple[Array, Array]:
    """The distinct shifts[j] - shifts[i], and (n, n): which of them each element has."""
    steps = (shifts - shifts[:, None]).reshape(-1, shifts.shape[1])
    _, first, kind = np.unique(cell_keys(steps), return_index=True, return_inverse=True)
    return steps[first], kind.reshape(len(shifts), -1)


class Learned(NamedTuple):
    """An operation with its matrix."""

    operation: Operation
    matrix: Array  # U
    residual: float  # ‖t - U B U†‖ over ‖t‖
    mixing: Array | None = None  # of the layers, if they are the components of a vector

    def then(self, other: "Learned") -> "Learned":
        """The product of two operations, with its matrix."""
        second = other.matrix.conj() if self.operation.reverses else other.matrix
        order = self.operation.order
        matrix = self.matrix @ second[np.ix_(order, order)]
        mixing = None if self.mixing is None or other.mixing is None else self.mixing @ other.mixing
        operation = self.operation.then(other.operation)
        return Learned(operation, matrix, self.residual + other.residual, mixing)

    def applied(self, blocks: Blocks, cells: Array | None = None) -> Blocks:
        """U B U†, for all R or `cells`."""
        cells, values = self.operation.carried(blocks, cells)
        if self.mixing is not None:
            values = np.tensordot(self.mixing, values, (1, 1)).swapaxes(0, 1)
        return Blocks(cells, _turned(self.matrix, values))

    def sums(self, blocks: Blocks, k: Array) -> Array:
        """The sums of `applied`, without forming that."""
        turn, order, shifts, reverses, flips = self.operation
        image = (-k if reverses else k) @ np.linalg.inv(turn).T
        phases = np.exp(2j * np.pi * image @ shifts.T)[:, None, :, None]
        carried = phases * blocks.sums(image)[..., order[:, None], order] * dagger(phases)
        return (-1 if flips else 1) * _turned(self.matrix, carried.conj() if reverses else carried)

    def measured(self, blocks: Blocks) -> "Learned":
        """With the residual that it has for these hoppings, as a few generic k show it."""
        k = generic_points(MEASURED_AT, blocks.cells.shape[1])
        own = blocks.sums(k)
        residual = np.linalg.norm(self.sums(blocks, k) - own) / np.linalg.norm(own)
        return self._replace(residual=float(residual))


def _turned(matrix: Array, values: Array) -> Array:
    return matrix @ (values.reshape(-1, len(matrix)) @ dagger(matrix)).reshape(values.shape)


def site_operations(sites: Sites, lattice: Array, turns: Array) -> list[Operation]:
    """The operations of the sites whose W is among `turns`, with and without time reversal."""
    positions, counts = sites.positions, np.bincount(sites.owner, minlength=len(sites.positions))
    tolerance = sites.slack * spacing(lattice, len(positions))
    rank = np.empty(len(sites.owner), int)  # of each orbital among all, site by site
    by_site = sites.owner.argsort(kind="stable")
    rank[by_site] = np.arange(len(rank))
    first = np.cumsum(counts) - counts
    kinds = sites.species * (1 + counts.max()) + counts
    rarest = np.flatnonzero(kinds == min(set(kinds.tolist()), key=kinds.tolist().count))
    found = []
    for turn in turns:
        turned = positions @ turn
        for target in rarest:
            moved = turned + positions[target] - turned[rarest[0]]
            apart = length(nearest_image(moved[:, None] - positions) @ lattice)
            apart[kinds[:, None] != kinds] = np.inf
            image = apart.argmin(axis=1)
            if apart.min(axis=1).max() <= 2 * tolerance and len(set(image)) == len(image):
                order = by_site[rank + (first[image] - first)[sites.owner]]
                shifts = np.rint(moved - positions[image]).astype(int)[sites.owner]
                found += [Operation(turn, order, shifts, reverses) for reverses in (False, True)]
    return found


def learn(operation: Operation, blocks: Blocks, owner: Array, mixture: int = 0) -> Learned:
    """The best U, or one `mixture` of several as good. `owner` gives each orbital's site."""
    largest, shape = blocks.largest(LEARNED_FROM), (-1, len(owner), len(owner))
    own = largest.values.reshape(shape)
    other = operation.carried(blocks, largest.cells).values.reshape(shape)
    row, column = np.nonzero(owner[:, None] == owner)
    values, vectors = _lowest_solutions(own, other, row, column)
    floor = 1e-13 * float(np.linalg.norm(own)) ** 2 / len(owner)
    good = vectors[:, values <= EQUALLY_GOOD * max(values[0], floor)]
    matrix = np.zeros((len(owner),) * 2, complex)
    matrix[row, column] = good @ np.exp(2j * np.sqrt(2 + mixture + np.arange(good.shape[1])) ** 3)
    for site in np.unique(owner):
        block = np.ix_(owner == site, owner == site)
        left, _, right = np.linalg.svd(matrix[block])
        matrix[block] = left @ right
    return Learned(operation, matrix, 0.0).measured(blocks)


def _lowest_solutions(own: Array, other: Array, row: Array, column: Array) -> tuple[Array, Array]:
    """The lowest eigenpairs of Σ ‖t U - U B‖² as a form in the entries U[row, column]."""
    from scipy.linalg import cho_factor, cho_solve

    size, count = own.shape[1], min(MOST_SOLUTIONS, len(row))
    left, right = (dagger(own) @ own).sum(axis=0), (other @ dagger(other)).sum(axis=0)
    form = left[np.ix_(row, row)] * (column[:, None] == column)
    form += right.T[np.ix_(column, column)] * (row[:, None] == row)
    for a in range(size):  # the cross term, Σ conj(t[c, a]) B[d, b] between U[a, b] and U[c, d]
        mine = np.flatnonzero(row == a)
        products = own[:, :, a].conj().T @ other[:, :, column[mine]].reshape(len(own), -1)
        cross = products.reshape(size, size, -1)[row, column]
        form[mine] -= cross.T
        form[:, mine] -= cross.conj()
    # A true symmetry stands far below the other solutions, so inverse iteration needs few steps.
    factors = cho_factor(form + 1e-12 * np.abs(form).max() * np.eye(len(row)), check_finite=False)
    vectors = np.random.default_rng(0).normal(size=(len(row), 2 * count)).view(complex)
    for _ in range(CORRECTOR_STEPS):
        vectors = np.linalg.qr(cho_solve(factors, vectors, check_finite=False))[0]
    values, mixing = np.linalg.eigh(dagger(vectors) @ form @ vectors)
    return values, vectors @ mixing
