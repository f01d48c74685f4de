"""The hoppings of a family as polynomials in its parameters, exact to rounding.

t(R; u) = Σ_j T_j(2u - 1) c_j(R), with T_j the Chebyshev polynomials, or their products for two
parameters. Most families are linear or analytic in u, so few terms are needed. H and its
derivatives can then be had at many different u at once, without calling the user's function again.
A family with a kink or a jump at some value, as abs(D) has, gets a polynomial on each side of it.
"""

import itertools
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from diracfinder.arrays import EPSILON, Array, generic_points, grid_indices, length
from diracfinder.hamiltonian.monomials import PackedPowerSeries
from diracfinder.hamiltonian.series import PackedSeries, packed_table
from diracfinder.hamiltonian.table import Hoppings, cell_keys
from diracfinder.scales import DOUBLE_ERROR, FLAT_ERROR, MOST_NUMBERS, ROUNDING, SIMPLE_ERROR

# The polynomial must match the family to this share of its largest amplitude.
MATCH = 100 * EPSILON
# It is checked at this many places, which is finer than the steps of any curve.
CHECKED = 40
# A family that needs more nodes than these, along one axis or in all, is not smooth.
MOST_NODES, MOST_MODELS = 65, 1_200

HoppingsAt = Callable[[Array], Hoppings]
BlocksAt = Callable[[Array], tuple[Array, Array]]  # places -> cells, and their blocks at each place


class Patch(NamedTuple):
    """One polynomial, with the terms that matter."""

    box: Array  # (2, parameters): the least and the greatest u for which it stands
    cells: Array  # (cells, d)
    degrees: Array  # (terms, parameters)
    blocks: Array  # (terms, cells, n, n)


class Interpolant:
    """Patches that tile the range. The outer ones go on beyond it."""

    def __init__(self, patches: list[Patch]) -> None:
        cells, blocks = _aligned([(p.cells, own) for p in patches for own in p.blocks])
        keys = cell_keys(cells)
        self.cells, self.size = np.vstack([0 * cells[0], cells[keys > 0]]), blocks.shape[-1]
        # Of each term, as in a PackedSeries: the cells that it has, and its table on those.
        self.terms: list[tuple[Array, Array]] = []
        for own in blocks:
            half = np.concatenate([own[keys == 0].sum(axis=0)[None] / 2, own[keys > 0]])
            used = np.flatnonzero(np.r_[True, half[1:].any(axis=(1, 2))])
            self.terms.append((used, packed_table(half[used])))
        self.patches = [patch._replace(blocks=np.zeros(0)) for patch in patches]

    def series(self, u: Array, shift: float, in_box: bool) -> PackedSeries:
        """At one place, with `shift` taken off every on-site energy."""
        table = np.zeros((self.size**2, len(self.cells)), complex)
        for weight, (used, own) in zip(self.weights(u), self.terms, strict=True):
            table[:, used if len(used) < len(self.cells) else slice(None)] += weight * own.view(
                complex
            )
        table[:: self.size + 1, 0] -= shift / 2
        return (PackedPowerSeries if in_box else PackedSeries)(self.cells, table.view(float))

    def weights(self, u: Array) -> Array:
        """(terms,) at one place."""
        return self.factors(np.reshape(u, (1, -1)), 0)[0, 0].prod(axis=-1)

    def distance(self, start: Array, end: Array) -> float:
        """The root of Σ |t(R)|² for the change of the hoppings between two places."""
        change = self.weights(end) - self.weights(start)
        return float(np.sqrt(max(change @ self._products @ change, 0.0)))

    @cached_property
    def _products(self) -> Array:
        products = np.zeros((len(self.terms),) * 2)
        for (m, one), (n, other) in itertools.combinations_with_replacement(
            enumerate(self.terms), 2
        ):
            _, *shared = np.intersect1d(one[0], other[0], return_indices=True)
            a, b = (
                own.view(complex)[:, c] for (_, own), c in zip((one, other), shared, strict=True)
            )
            # Each cell stands for ±R, and the home cell is halved.
            products[m, n] = products[n, m] = 2 * (np.vdot(a, b) + np.vdot(a[:, 0], b[:, 0])).real
        return products

    def factors(self, u: Array, order: int) -> Array:
        """(order + 1, points, terms, parameters): each factor of each term, and its derivatives."""
        parts = []
        for (low, high), _, degrees, _ in self.patches:
            rates = (high - low) ** -np.arange(order + 1.0)[:, None, None, None]
            parts.append(basis(degrees, (u - low) / (high - low), order) * rates)
        if len(parts) == 1:
            return parts[0]
        nearest = np.argmin([length(np.clip(u, *patch.box) - u) for patch in self.patches], axis=0)
        return np.concatenate(
            [own * (nearest == n)[:, None, None] for n, own in enumerate(parts)], 2
        )


def linear_interpolant(hoppings_at: HoppingsAt, knots: list[list[float]]) -> Interpolant:
    """For a family that is linear in each parameter between its knots, which include 0 and 1."""
    degrees, patches = grid_indices([2] * len(knots)), []
    for sides in itertools.product(*map(itertools.pairwise, knots)):
        box = np.transpose(sides)
        cells, terms = _aligned(
            [_blocks(hoppings_at(box[0] + np.ptp(box, axis=0) * d)) for d in degrees]
        )
        terms = terms.reshape(*[2] * len(knots), *terms.shape[1:])
        for axis in range(len(knots)):  # the mean of the two ends, and half their difference
            low, high = np.moveaxis(terms, axis, 0)
            high -= low
            high /= 2
            low += high
        terms = terms.reshape(len(degrees), *terms.shape[-3:])
        terms[1:][np.abs(terms[1:]).max(axis=(2, 3)) <= ROUNDING * np.abs(terms[0]).max()] = 0
        patches.append(Patch(box, cells, degrees, terms))
    return Interpolant(patches)


def fitted_interpolant(
    hoppings_at: HoppingsAt, parameters: int, numbers: int
) -> Interpolant | None:
    """For a family of which one model has this many numbers.

    None if it is too large or noisy, or has a kink at no fixed value of a parameter.
    """
    tables: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def blocks_at(places: Array) -> tuple[Array, Array]:
        for key in map(tuple, places.tolist()):
            if key not in tables:
                tables[key] = _blocks(hoppings_at(np.array(key)))
        return _aligned([tables[key] for key in map(tuple, places.tolist())])

    most = min(MOST_MODELS, MOST_NUMBERS // numbers)
    patches, waiting = [], [np.outer([0.0, 1.0], np.ones(parameters))]
    while waiting and len(tables) < most:
        found = _fitted(blocks_at, waiting.pop(), most)
        if isinstance(found, Patch):
            patches.append(found)
        elif found is None:
            return None
        else:
            waiting += found
    return None if waiting else Interpolant(patches)


def _blocks(hoppings: Hoppings) -> tuple[Array, Array]:
    return hoppings.cells, hoppings.blocks()


def _fitted(blocks_at: BlocksAt, box: Array, most: int) -> Patch | list[Array] | None:
    """The polynomial on a box, from up to `most` nodes; or its parts on each side of a kink."""
    count, span = box.shape[1], box[1] - box[0]
    checks, nodes = generic_points(min(CHECKED, most // 2), count), np.full(count, 3)
    while nodes.max() <= MOST_NODES and nodes.prod() <= most:
        axes = [(1 - np.cos(np.pi * np.arange(n) / (n - 1))) / 2 for n in nodes]
        places = np.column_stack(
            [axis[n] for axis, n in zip(axes, grid_indices(nodes).T, strict=True)]
        )
        cells, blocks = blocks_at(box[0] + span * np.vstack([places, checks]))
        terms = blocks[: len(places)].reshape(*nodes, -1)
        for axis, u in enumerate(axes):
            inverse = np.linalg.inv(chebyshev.chebvander(2 * u - 1, len(u) - 1))
            terms = np.moveaxis(np.tensordot(inverse, terms, (1, axis)), 0, axis)
        scale, sizes = np.abs(blocks).max(), np.abs(terms).max(axis=-1)
        kept = sizes > ROUNDING * 2 * scale
        kept.flat[0] = True
        degrees = np.argwhere(kept)
        fitted = basis(degrees, checks, 0)[0].prod(axis=-1) @ terms[kept]
        if np.abs(fitted - blocks[len(places) :].reshape(len(checks), -1)).max() <= MATCH * scale:
            return Patch(box, cells, degrees, terms[kept].reshape(-1, *blocks.shape[1:]))
        # An odd function has no even terms, so the last two of each axis are compared.
        tails = np.array([np.moveaxis(sizes, axis, 0)[-2:].max() for axis in range(count)])
        tails[(nodes == 3) & (nodes < nodes.max())] = np.inf
        axis = int(tails.argmax())
        # The terms of an analytic family have all but vanished by now, and those of a kink have
        # not.
        is_slow = nodes[axis] == MOST_NODES // 4 + 1 and tails[axis] > DOUBLE_ERROR * scale
        if is_slow and (kink := _kink(blocks_at, box, axis, MATCH * scale)) is not None:
            below, above = box.copy(), box.copy()
            below[1, axis], above[0, axis] = kink
            return [part for part in (below, above) if np.ptp(part[:, axis]) > SIMPLE_ERROR]
        nodes[axis] = 2 * nodes[axis] - 1
    return None


def _kink(blocks_at: BlocksAt, box: Array, axis: int, rounding: float) -> Array | None:
    """Two values close on each side of where the third difference along an axis persists."""
    places = box[0] + (box[1] - box[0]) * np.repeat(generic_points(1, box.shape[1]), 7, axis=0)
    values = np.linspace(box[0, axis], box[1, axis], 7)
    while True:
        places[:, axis] = values
        third = np.abs(np.diff(blocks_at(places)[1], 3, axis=0)).max(axis=(1, 2, 3))
        if third.max() <= rounding or np.ptp(values) < MATCH:
            return values[[0, -1]] if np.ptp(values) < FLAT_ERROR else None
        values = values[third.argmax() :][:4]
        values = np.insert(values, [1, 2, 3], (values[:-1] + values[1:]) / 2)


def basis(degrees: Array, u: Array, order: int) -> Array:
    """(order + 1, points, terms, parameters): each factor of each term, and its u-derivatives."""
    highest = int(degrees.max())
    values = chebyshev.chebvander(2 * u - 1, highest)
    rate = _derivative(highest)
    factors = [values]
    for _ in range(order):
        factors.append(factors[-1] @ rate)
    return np.array(factors)[:, :, np.arange(u.shape[1]), degrees]


@cache
def _derivative(highest: int) -> Array:
    """Column j holds the Chebyshev coefficients of d T_j(2u - 1) / du."""
    rate = np.zeros((highest + 1, highest + 1))
    rate[: max(highest, 1)] = 2 * chebyshev.chebder(np.eye(highest + 1))
    return rate


def _aligned(tables: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """From cells and their blocks: the cells of all, and blocks (tables, cells, n, n) on those."""
    every = np.concatenate([cells for cells, _ in tables])
    keys, first = np.unique(cell_keys(every), return_index=True)
    aligned = np.zeros((len(tables), len(keys), *tables[0][1].shape[1:]), complex)
    for own, (cells, blocks) in zip(aligned, tables, strict=True):
        own[np.searchsorted(keys, cell_keys(cells))] = blocks
    return every[first], aligned
