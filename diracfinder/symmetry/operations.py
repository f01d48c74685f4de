"""Operations of a crystal on its hoppings, with their matrices learned from the hoppings.

An operation r -> r W + w takes site a to site g(a) in the cell T_a. Carrying the hoppings over
gives B_ab(R) = t_g(a)g(b)(R W + T_b - T_a), conjugated if the operation reverses time.
It is a symmetry if t(R) = U B(R) U† for one unitary U that acts within each site. U minimises
Σ ‖t(R) U - U B(R)‖², which makes it the lowest eigenvector of a quadratic form.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, length, nearest_image
from diracfinder.hamiltonian.table import Hoppings, cell_keys
from diracfinder.scales import CORRECTOR_STEPS
from diracfinder.symmetry.sites import Sites, spacing

# The matrices are learned from this many of the largest t(R); the rest add only noise.
LEARNED_FROM = 60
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

    def moved(self, shifts: Array, order: Array, turn: Array) -> "Blocks":
        """B_ij(R) = t_order[i],order[j](R turn + shifts[j] - shifts[i])."""
        steps, kind = np.unique(
            (shifts - shifts[:, None]).reshape(-1, shifts.shape[1]), axis=0, return_inverse=True
        )
        back = np.rint(np.linalg.inv(turn)).astype(int)
        cells = (self.cells - steps[:, None]) @ back
        keys, first = np.unique(cell_keys(cells.reshape(-1, len(turn))), return_index=True)
        layers, size = self.values.shape[1:3]
        source = self.values[:, :, order[:, None], order].reshape(len(self.cells), -1)
        values, kind = (
            np.zeros((len(keys), layers * size**2), complex),
            np.tile(kind.ravel(), layers),
        )
        for index, own in enumerate(cells):
            entries = np.flatnonzero(kind == index)
            values[np.searchsorted(keys, cell_keys(own))[:, None], entries] = source[:, entries]
        kept = values.any(axis=1)
        cells = cells.reshape(-1, len(turn))[first[kept]]
        return Blocks(cells, values[kept].reshape(-1, layers, size, size))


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

    def carried(self, blocks: Blocks) -> Blocks:
        """B."""
        cells, values = blocks.moved(self.shifts, self.order, self.turn)
        values = -values if self.flips else values
        return Blocks(cells, values.conj() if self.reverses else values)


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
        return Learned(self.operation.then(other.operation), matrix, self.residual + other.residual)

    def applied(self, blocks: Blocks) -> Blocks:
        """U B U†."""
        cells, values = self.operation.carried(blocks)
        if self.mixing is not None:
            values = np.tensordot(self.mixing, values, (1, 1)).swapaxes(0, 1)
        return Blocks(cells, self.matrix @ values @ dagger(self.matrix))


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
    carried = operation.carried(blocks)
    largest = np.argsort(-np.linalg.norm(blocks.values[:, 0], axis=(1, 2)), kind="stable")[
        :LEARNED_FROM
    ]
    shape = -1, len(owner), len(owner)
    own, other = (
        blocks.values[largest].reshape(shape),
        carried.at(blocks.cells[largest]).reshape(shape),
    )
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
    image = Blocks(carried.cells, matrix @ carried.values @ dagger(matrix))
    return Learned(operation, matrix, image.distance(blocks))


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
