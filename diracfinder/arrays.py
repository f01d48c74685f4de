"""The array type of the annotations, and small array tools that every layer uses."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def length(vectors: Array) -> Array:
    """Euclidean norm of real vectors along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def within(values: Array, limit: Array | float) -> Array:
    """The values, cut to ±limit. For small arrays `numpy.clip` takes several times as long."""
    return np.minimum(np.maximum(values, -limit), limit)


def dagger(matrices: Array) -> Array:
    """Conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def nearest_image(offsets: Array) -> Array:
    """Reduced-coordinate differences, each brought into [-1/2, 1/2]."""
    return offsets - np.rint(offsets)


def separations(first: Array, second: Array, periodic: Array | bool = True) -> Array:
    """(m, d) and (n, d) -> (m, n): distances, to the nearest image along the `periodic` axes."""
    # With the short axis first, NumPy's inner loops are long, and several times as quick.
    offsets = np.subtract(first.T[:, :, None], second.T.copy()[:, None], order="C")
    shifts = np.rint(offsets)
    if periodic is not True:
        shifts[np.logical_not(periodic)] = 0
    offsets -= shifts
    return np.sqrt(np.einsum("dmn,dmn->mn", offsets, offsets))


def first_of_each(keys: Array) -> Array:
    """The ascending indices at which each distinct key first occurs."""
    order = keys.argsort(kind="stable")
    ranked, is_first = keys[order], np.ones(len(keys), bool)
    is_first[order[1:]] = ranked[1:] != ranked[:-1]
    return is_first.nonzero()[0]


def lattice_points(values: tuple[float, ...], dimension: int) -> Array:
    """Every vector of `dimension` entries taken from `values`, last entry fastest."""
    return np.asarray(values)[_cube(len(values), dimension)]


@cache
def _cube(side: int, dimension: int) -> Array:
    return grid_indices((side,) * dimension)


def grid_indices(shape: Any) -> Array:
    """Every index of an array of this shape, as rows, last entry fastest."""
    return np.indices(shape).reshape(len(shape), -1).T


def generic_points(count: int, dimension: int) -> Array:
    """Evenly spread points of the unit cube that lie on no symmetry element."""
    steps = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0])[:dimension]
    return np.outer(np.arange(1, count + 1), steps) % 1.0


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices of nearly equal length, at most `size`, that cover range(count)."""
    pieces = max(1, -(-count // size))
    for piece in range(pieces):
        yield slice(count * piece // pieces, count * (piece + 1) // pieces)


def spread(items: Array, most: int) -> Array:
    """At most `most` of the items, evenly picked."""
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]


def uneven_shares(count: int) -> Array:
    """Shares of a length that are spread over it, and miss its symmetric places."""
    return generic_points(count, 1)[:, 0]
