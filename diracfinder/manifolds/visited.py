"""Closed gaps that were examined and gave no new edge, kept so that none is examined twice.

They are the blurs of points and the fringes of thick edges. Each stands for its exact images too.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.manifolds.graph import BULGE, passing_near
from diracfinder.solvers.continuation import offsets_from
from diracfinder.symmetry.group import Group

POINT, CURVE, BROAD = range(3)


class Outcome(NamedTuple):
    """What a touching turned out to lie on."""

    kind: int  # POINT, CURVE or BROAD
    x: Array  # a place on it
    size: float  # the radius of a point's blur, or the distance over which the set was seen


class Visited:
    """Paths along which the gap is closed, each with its kind and the distance that it reaches."""

    def __init__(self, group: Group, periodic: Array) -> None:
        self.group, self.periodic = group, periodic
        self.paths: list[Array] = []
        self.verdicts: list[tuple[int, float]] = []

    def add_blur(self, trail: Array) -> None:
        """Keep a walk that only filled the blur of one point."""
        if len(trail) > 1:
            self._add(trail, POINT, BULGE * float(length(np.diff(trail, axis=0)).max()))

    def add_fringe(self, x: Array, offset: Array) -> None:
        """Keep a stretch, from x on, that lies beside a thick edge and leads on to its axis."""
        self._add(np.array([x, x + offset]), CURVE, float(length(offset)))

    def outcome(self, x: Array) -> Outcome | None:
        """What the touching at x lies on, if that is a place already visited."""
        if not self.paths:
            return None
        farthest = max(reach for _, reach in self.verdicts)
        for index in np.flatnonzero(passing_near(self.paths, x[None], farthest, self.periodic)):
            path, (kind, reach) = self.paths[index], self.verdicts[index]
            if length(offsets_from(path, x[None], self.periodic)[0][0]) <= reach:
                offsets = np.where(self.periodic, nearest_image(path - x), path - x)
                return Outcome(kind, x, float(length(offsets).max()))
        return None

    def _add(self, path: Array, kind: int, reach: float) -> None:
        self.paths += list(self.group.images(path))
        self.verdicts += [(kind, reach)] * len(self.group)
