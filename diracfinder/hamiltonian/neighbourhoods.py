"""The one test of whether a place lies near what is known: a union of balls in the zone."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from diracfinder.arrays import EPSILON, Array, separations
from diracfinder.scales import PAIRS_AT_ONCE


class Neighbourhoods:
    """Balls round points, or round the samples of lines and surfaces, with period 1."""

    def __init__(self, parts: Iterable[tuple[Array, float]], periodic: Array | bool = True) -> None:
        """Each part is one place, (d,), or samples, (samples, d), with their radius."""
        places, radii = list(zip(*parts, strict=True)) or ((), ())
        self.x = np.vstack(places) if places else np.zeros((0, 0))
        self.radii = np.repeat(radii, [len(x) if x.ndim > 1 else 1 for x in places])
        self.periodic = periodic

    def holds(self, x: Array, margin: float = 0.0) -> Array:
        """(points,) bool: whether each is within `margin` of a ball, or inside one by -margin."""
        return self.clearance(x, margin) <= margin

    def clearance(self, x: Array, limit: float = np.inf) -> Array:
        """(points,): how far each is outside every ball; it may be overstated inside one.

        A distance beyond `limit` may come back as infinite, which is far quicker to find.
        """
        found = np.full(len(x), np.inf)
        if not len(self.x):
            return found
        if len(self.x) * len(x) <= PAIRS_AT_ONCE or not np.all(self.periodic):
            return self.outside(x).min(axis=1)
        for tree, radii in self._trees:
            if (reach := limit + radii.max()) > 0:
                distances, nearest = tree.query(_in_unit_cube(x), distance_upper_bound=reach)
                found = np.minimum(found, distances - radii.take(nearest, mode="clip"))
        return found

    def outside(self, x: Array) -> Array:
        """(points, samples): how far each is outside each ball."""
        return separations(x, self.x, self.periodic) - self.radii

    @cached_property
    def _trees(self) -> list[tuple[Any, Array]]:
        """One for each octave of the radii, so that the nearest centre has about the best ball."""
        from scipy.spatial import cKDTree

        octaves, x = np.frexp(self.radii)[1], _in_unit_cube(self.x)
        options = {"balanced_tree": False, "compact_nodes": False, "boxsize": 1.0}
        return [
            (cKDTree(x[octaves == n], **options), self.radii[octaves == n])
            for n in np.unique(octaves)
        ]


def nearest_distances(samples: Array, x: Array) -> Array:
    """(points,): how far each row of x is from the nearest sample."""
    return Neighbourhoods([(samples, 0.0)]).clearance(x)


def is_near(samples: Array, x: Array, distance: float) -> Array:
    """(points,) bool: whether each row of x is within `distance` of a sample."""
    return Neighbourhoods([(samples, distance)]).holds(x)


def _in_unit_cube(x: Array) -> Array:
    # Rounding can leave 1.0, which the tree refuses.
    return np.minimum(x - np.floor(x), 1 - EPSILON)
