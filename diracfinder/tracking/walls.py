"""Where touchings cross the walls of a box. That is no event, but it changes what a search finds.

With some coordinates held on walls, the systems of event_solver.py lose those columns of J. Their
roots are then a point on a wall, a line that is tangent to one, or a line through an edge.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from diracfinder.arrays import Array, grid_indices, length
from diracfinder.hamiltonian.bands import Sample
from diracfinder.scales import CORRECTOR_STEPS, LOCAL, WALL
from diracfinder.search.features import Features
from diracfinder.solvers.deflation import rank_at
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.tracking.event_solver import EventSolver, System
from diracfinder.tracking.family_bands import FamilyBands

# Seeds along each side of a wall, and along the range.
ACROSS, ALONG = 3, 6

Sides = tuple[int, ...]  # for each axis, -1 or 1 for the wall that holds it; or 0


def entries(bands: FamilyBands, gap: Gap) -> Array:
    """(places, d + 1): touchings on the walls. A point may pass through between two searches."""
    size = bands.dimension
    counts = np.array([2, *[ACROSS] * (size - 1), ALONG])
    shares = (grid_indices(counts) + 0.5) / counts
    shares[:, 0] = np.rint(shares[:, 0])
    k, axes = 0.5 + WALL * (2 * shares[:, :-1] - 1), range(size)
    starts = np.vstack([np.c_[np.roll(k, axis, axis=1), shares[:, -1]] for axis in axes])
    normals = np.repeat(np.eye(size, size + 1), len(k), axis=0)
    options: dict[str, Any] = {"normals": normals, "max_steps": 2 * CORRECTOR_STEPS}
    runs = newton(bands, starts, gap.cluster, gap.scales, WALL / 2, **options)
    return runs.x[(gap.cluster.gap(runs.energies) <= gap.scales.gap_tol) & gap.in_box(runs.x)]


class OnWalls:
    """Bands, or a family of them, with some coordinates held on walls."""

    def __init__(self, bands: Any, sides: Sides) -> None:
        self.bands, self.sides, self.axes = bands, sides, np.flatnonzero(sides)
        self.dimension, self.like = bands.dimension, getattr(bands, "like", bands)

    def held(self, x: Array) -> Array:
        """The same places, moved on to the walls."""
        x = x.copy()
        x[:, self.axes] = 0.5 + WALL * np.take(self.sides, self.axes)
        return x

    def energies(self, x: Array) -> Array:
        return self.bands.energies(self.held(x))

    def sample(self, x: Array, rows: slice) -> Sample:
        sample = self.bands.sample(self.held(x), rows)
        sample.slopes[:, self.axes] = 0
        return sample

    @contextmanager
    def fixed(self, u: Array) -> Iterator["OnWalls"]:
        with self.bands.fixed(u) as bands:
            yield OnWalls(bands, self.sides)


class WallSolvers:
    """The solvers of one gap: one for each wall, edge and corner that a touching has come near."""

    def __init__(self, bands: FamilyBands, gap: Gap) -> None:
        self.bands, self.gap = bands, gap
        self.solvers: dict[Sides, EventSolver] = {}

    def seed_from(self, features: Features, place: Array) -> None:
        """Seek the parameters at which the touchings of a search reach the walls near them."""
        size, cluster = self.bands.dimension, self.gap.cluster
        for x in [*(point.x[None] for point in features.points), *features.manifolds]:
            x = np.hstack([x, np.tile(place, (len(x), 1))])
            (rank,) = rank_at(self.bands, x[[len(x) // 3]], cluster, self.gap.scales.gap_tol, size)
            for sides in filter(any, itertools.product((-1, 0, 1), repeat=size)):
                walls: Any = OnWalls(self.bands, sides)
                apart, free = length(walls.held(x) - x), size - len(walls.axes)
                # One wall more than a touching has dimensions is the most that it can reach.
                if apart.min() < WALL / 2 + LOCAL and free + 1 >= rank:
                    solver = self.solvers.setdefault(sides, EventSolver(walls, self.gap))
                    system = System(cluster, max(int(rank) - 1, 0))
                    solver.seed(system, walls.held(x[[apart.argmin()]])[0])
