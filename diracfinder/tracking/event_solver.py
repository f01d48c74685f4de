"""Solves for events in (x, u), where u is one parameter or two.

At an event the touchings change their kind, so something holds there that holds nowhere near:
the gap closes, a further band arrives, or J at fixed u loses rank. All three are roots of one
system, F = 0 and P J N = 0 for some bands and some rank (see deflation.py). A root is an event if
it is pinned: once u is moved, no x solves that system any more.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, spread
from diracfinder.scales import DOUBLE_ERROR, LOCAL, SEEDS_AT_ONCE, SIMPLE_ERROR, SPACING, TIGHT
from diracfinder.search.features import Features
from diracfinder.solvers.deflation import Solved, rank_at, solve_singular
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.target import Cluster
from diracfinder.tracking.family_bands import FamilyBands

# Directions in which two parameters are moved, to test a root. Their slopes are irrational, so that
# no boundary runs along one.
_ASIDE = np.column_stack([np.cos(np.arange(1, 8, 2)), np.sin(np.arange(1, 8, 2))])


class System(NamedTuple):
    """The equations that say: these bands meet, and J at fixed u has this rank."""

    cluster: Cluster
    rank: int


class EventRoot(NamedTuple):
    """A solution of a system."""

    system: System
    x: Array  # (d + parameters,)
    energies: Array
    error: float  # of its last coordinate


class EventSolver:
    """The events of one gap, from the seeds that wait."""

    def __init__(self, bands: FamilyBands, gap: Gap) -> None:
        self.bands, self.gap, self.size = bands, gap, bands.dimension
        self.tolerance = max(gap.scales.gap_tol, TIGHT * gap.scales.width)
        self._seeds: dict[System, list[Array]] = defaultdict(list)

    def seed_from(self, features: Features, place: Array, with_points: bool = True) -> None:
        """Seek the nearest events of the touchings that a search found at this place."""
        shift, network = features.runner.bands.first - self.bands.first, features.network
        used = sorted({end for edge in network.edges for end in edge.ends if end >= 0})
        found = [(v.cluster, v.x[None], v.energies) for v in (network.vertices[n] for n in used)]
        points = features.points if with_points else []
        leaders = features.group.exact_part.leaders(
            np.reshape([p.x for p in points], (-1, self.size))
        )
        found += [
            (p.cluster, p.x[None], p.energies) for p in points if (p.x == leaders).all(axis=1).any()
        ]
        for edge in network.edges:
            # A line moves fastest where it is least steep.
            nodes = np.r_[edge.inner(4), edge.slopes[:-1, 1].argmin()]
            found.append((edge.cluster, edge.x[nodes], edge.energies[nodes[0]]))
        for sheet in features.sheets:
            x = spread(sheet.x, SEEDS_AT_ONCE // 2)
            found.append((features.gap.cluster, x, features.runner.bands.energies(x[:1])[0]))
        for cluster, x, energies in found:
            ranks = rank_at(features.runner.bands, x, cluster, self.gap.scales.gap_tol)
            starts = np.hstack([x, np.tile(place, (len(x), 1))])
            for start, rank in zip(starts, ranks.tolist(), strict=True):
                for system in self.beyond(System(cluster, rank), energies):
                    self.seed(system._replace(cluster=system.cluster.shifted(shift)), start)

    def beyond(self, system: System, energies: Array) -> list[System]:
        """The systems with one more condition: J loses a direction, or the nearest band arrives."""
        cluster, rank = system
        further = [System(cluster, max(rank - 1, 0))]
        if np.isfinite(nearest := float(cluster.isolation(energies))):
            further.append(
                System(cluster.widened(energies, nearest + self.gap.scales.gap_tol), self.size)
            )
        return further

    def seed_at(self, x: Array) -> None:
        """Seek an event of any kind at or near the closed gap at (x, u)."""
        for rank in range(self.size + 1):
            self.seed(System(self.gap.cluster, rank), x)

    def roots(self) -> Iterator[EventRoot]:
        """The solutions within the range, lowest rank first. `settled` tells which are events."""
        seeds, self._seeds = self._seeds, defaultdict(list)
        for system in sorted(seeds, key=lambda system: (-system.cluster.size, system.rank)):
            solved = self.solve(system, np.array(seeds[system]), 2 * LOCAL)
            inside = np.abs(solved.x[:, self.size :] - 0.5).max(axis=1) <= 0.5 + DOUBLE_ERROR
            inside &= self.gap.in_window(system.cluster.energy(solved.energies))
            inside &= self.gap.in_box(solved.x)
            found = np.flatnonzero(inside & (solved.residual <= self.tolerance))
            for n in found[solved.error[found, -1].argsort(kind="stable")]:
                yield EventRoot(system, solved.x[n], solved.energies[n], float(solved.error[n, -1]))

    def solve(
        self, system: System, starts: Array, max_step: float | Array, **options: Any
    ) -> Solved:
        """Gauss-Newton on one system, in x and u together."""
        cluster, scales = system.cluster, self.gap.scales
        return solve_singular(
            self.bands, starts, cluster, scales, system.rank, max_step, self.size, **options
        )

    def root_at(self, x: Array, error: float) -> EventRoot:
        """The closed gap at (x, u) as it stands, for an event that no system locates."""
        (energies,), gap_tol = self.bands.energies(x[None]), self.gap.scales.gap_tol
        cluster = self.gap.cluster.widened(energies, gap_tol)
        (rank,) = rank_at(self.bands, x[None], cluster, gap_tol, self.size)
        return EventRoot(System(cluster, int(rank)), x, energies, error)

    def settled(self, root: EventRoot) -> EventRoot:
        """The same root with all the bands that meet there, and with the least rank that it has."""
        while True:
            cluster = root.system.cluster.widened(root.energies, self.gap.scales.gap_tol)
            rank = int(
                rank_at(self.bands, root.x[None], cluster, self.gap.scales.gap_tol, self.size)[0]
            )
            if cluster == root.system.cluster and rank >= root.system.rank:
                return root
            solved = self.solve(System(cluster, rank), root.x[None], SPACING)
            if solved.residual[0] > self.tolerance or length(solved.x[0] - root.x) > SPACING:
                return root
            root = EventRoot(
                System(cluster, rank), solved.x[0], solved.energies[0], float(solved.error[0, -1])
            )

    def sharpened(self, root: EventRoot) -> EventRoot:
        """A root that is double in u, as where H depends on u², has half its digits. There J has no
        more rank with the column of u than without it, and that equation gives the other half."""
        if root.error < SIMPLE_ERROR:
            return root
        (cluster, rank), x = root.system, root.x[None]
        solved = solve_singular(self.bands, x, cluster, self.gap.scales, rank, SPACING)
        error = float(solved.error[0, -1])
        if (
            solved.residual[0] > self.tolerance
            or error > root.error
            or length(solved.x[0] - root.x) > SPACING
        ):
            return root
        return EventRoot(root.system, solved.x[0], solved.energies[0], error)

    def lasts(self, root: EventRoot, place: Array) -> bool:
        """Whether some x near the root's solves its system with the parameters at this place."""
        # Close to a merging, the root's own x is the saddle between the solutions.
        x = root.x[: self.size] + SPACING * np.vstack([np.zeros(self.size), np.eye(self.size)])
        cluster, rank = root.system
        with self.bands.fixed(place) as bands:
            solved = solve_singular(bands, x, cluster, self.gap.scales, rank, LOCAL)
        return bool(solved.residual.min() <= self.tolerance)

    def places_aside(self, root: EventRoot) -> Array:
        """(places, parameters): those in the range at which a root is tested."""
        u = root.x[self.size :]
        places = u + SPACING * (_ASIDE if len(u) == 2 else np.array([[-1.0], [1.0]]))
        return places[np.abs(places - 0.5).max(axis=1) <= 0.5]

    def is_pinned(self, root: EventRoot) -> bool:
        """Whether the root is an event, and not one state of something that lasts."""
        return not any(self.lasts(root, place) for place in self.places_aside(root))

    def seed(self, system: System, x: Array) -> None:
        """Seek a root of this system from (x, u)."""
        start, _, stop = system.cluster
        if start >= 0 and stop <= self.bands.like.count:
            self._seeds[system].append(x)
