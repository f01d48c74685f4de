"""The hoppings of a family as polynomials in its parameters, exact to rounding.

t(R; u) = Σ_j T_j(2u - 1) c_j(R), with T_j the Chebyshev polynomials, or their products for two
parameters. Most families are linear or analytic in u, so few terms are needed. H and its
derivatives can then be had at many different u at once, without calling the user's function again.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from diracfinder.arrays import EPSILON, Array, generic_points, grid_indices
from diracfinder.hamiltonian.table import Hoppings, cell_keys
from diracfinder.scales import MOST_NUMBERS
from diracfinder.tracking.family import ModelFamily

# The polynomial must match the family to this share of its largest amplitude.
MATCH = 100 * EPSILON
# It is checked at this many places, which is finer than the steps of any curve.
CHECKED = 40
# A family that needs more nodes than these, along one axis or in all, is not smooth.
MOST_NODES, MOST_MODELS = 65, 1_200


class Polynomial(NamedTuple):
    """The terms that matter."""

    cells: Array  # (cells, d)
    degrees: Array  # (terms, parameters)
    blocks: Array  # (terms, cells, n, n)


def interpolate(family: ModelFamily) -> Polynomial | None:
    """The polynomial; None if the family is too large, or has a kink, a jump or noise."""
    count, size = len(family.names), family.samples[0].size
    tables: dict[tuple[float, ...], Hoppings] = {}
    checks = generic_points(CHECKED, count)
    if (CHECKED + 3**count) * len(family.hoppings(checks[0]).cells) * size**2 > 4 * MOST_NUMBERS:
        checks = checks[:4]
    nodes = np.full(count, 3)
    while nodes.max() <= MOST_NODES and nodes.prod() <= MOST_MODELS:
        axes = [(1 - np.cos(np.pi * np.arange(n) / (n - 1))) / 2 for n in nodes]
        places = np.column_stack(
            [axis[n] for axis, n in zip(axes, grid_indices(nodes).T, strict=True)]
        )
        if len(places) * len(family.hoppings(places[0]).cells) * size**2 > MOST_NUMBERS:
            return None
        keys = [tuple(place) for place in np.vstack([places, checks]).tolist()]
        tables |= {key: family.hoppings(key) for key in keys if key not in tables}
        cells, blocks = _aligned([tables[key] for key in keys])
        terms = blocks[: len(places)].reshape(*nodes, -1)
        for axis, u in enumerate(axes):
            inverse = np.linalg.inv(chebyshev.chebvander(2 * u - 1, len(u) - 1))
            terms = np.moveaxis(np.tensordot(inverse, terms, (1, axis)), 0, axis)
        scale, sizes = np.abs(blocks).max(), np.abs(terms).max(axis=-1)
        kept = sizes > MATCH / 30 * scale
        kept.flat[0] = True
        degrees = np.argwhere(kept)
        fitted = basis(degrees, checks, 0)[0].prod(axis=-1) @ terms[kept]
        if np.abs(fitted - blocks[len(places) :].reshape(len(checks), -1)).max() <= MATCH * scale:
            return Polynomial(cells, degrees, terms[kept].reshape(-1, *blocks.shape[1:]))
        # An odd function has no even terms, so the last two of each axis are compared.
        tails = np.array([np.moveaxis(sizes, axis, 0)[-2:].max() for axis in range(count)])
        tails[(nodes == 3) & (nodes < nodes.max())] = np.inf
        nodes[tails.argmax()] = 2 * nodes[tails.argmax()] - 1
    return None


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


def _aligned(tables: list[Hoppings]) -> tuple[Array, Array]:
    """The cells of all the tables, and their blocks (tables, cells, n, n) on those."""
    every = np.concatenate([table.cells for table in tables])
    keys, first = np.unique(cell_keys(every), return_index=True)
    blocks = np.zeros((len(tables), len(keys), tables[0].size, tables[0].size), complex)
    for own, table in zip(blocks, tables, strict=True):
        own[np.searchsorted(keys, cell_keys(table.cells))] = table.blocks()
    return every[first], blocks
