"""The curves, minima and lines of one gap over the range of a track."""

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.extent import closed_direction
from diracfinder.manifolds.network import POINT, Network
from diracfinder.scales import MAX_ROUNDS, SIMPLE_ERROR, SPACING
from diracfinder.search.features import Features
from diracfinder.solvers.continuation import END_STEP
from diracfinder.solvers.deflation import deflate, numerical_rank, widen
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.solvers.target import Cluster, expand
from diracfinder.symmetry.group import Group
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_minima import MinimumPath, follow_minima
from diracfinder.tracking.line_events import SAME_EVENT, LineEvent, line_events, seeds_of
from diracfinder.tracking.pieces import ALONE, FOLD, Piece, Stop, pieces_of


class GapTracker:
    """What is known of one gap. Its window of energy is measured from the family's offset."""

    def __init__(self, bands: FamilyBands, gap: Gap, group: Group) -> None:
        self.bands, self.gap = bands, gap
        self.network = Network(bands, gap, group, parameters=1)
        self.minima_paths: list[MinimumPath] = []
        self.alone: list[Stop] = []  # touchings that exist at one value only
        self.line_events: list[LineEvent] = []
        self._line_seeds: dict[tuple[Cluster, int], list[Array]] = {}
        self._minima: list[Array] = []

    def take_search(self, features: Features, u: float) -> None:
        """Follow every point of a search, and keep its minima and lines for `finish`."""
        if features.points:
            self.add_touchings(np.array([np.r_[point.x, u] for point in features.points]))
        shift = features.runner.bands.first - self.bands.first
        if features.gap.cluster.shifted(shift) == self.gap.cluster:
            self._minima += [np.r_[minimum.x, u] for minimum in features.minima]
        for (cluster, rank), seeds in seeds_of(features, u).items():
            self._line_seeds.setdefault((cluster.shifted(shift), rank), []).extend(seeds)

    def add_touchings(self, x: Array) -> None:
        """Follow the isolated touchings at these (x, u), and all that their curves lead to."""
        for _ in range(MAX_ROUNDS):
            for place in x[~self.network.grow_regular(x)]:
                self._examine(place)
            if (found := self.network.probe()) is None:
                return
            x = self._isolated(found[0])

    def finish(self) -> list[Piece]:
        """Follow the minima, solve for the events of lines, and cut the curves into pieces."""
        self._follow_minima()
        self._solve_lines()
        done, pieces = list[Array](), list[Piece]()
        for _ in range(MAX_ROUNDS):
            known, pieces = len(self.network.edges), pieces_of(self.network, self.gap.window)
            # The minimum that each merging or touching leaves behind, if no search met it.
            starts = [(stop, sense) for stop in self.alone for sense in (-1, 1)]
            starts += [
                (e.stop, 1 - 2 * (e.kind == "creation"))
                for e in self.line_events
                if e.kind != "reconnection"
            ]
            starts += [
                (stop, 2 * side - 1)
                for piece in pieces
                for side, stop in enumerate(piece.stops)
                if stop and stop.kind == FOLD
            ]
            for stop, sense in starts:
                x = np.r_[stop.x[:-1], stop.x[-1] + sense * END_STEP]
                if 0 <= x[-1] <= 1 and not any(length(x - old) < SAME_EVENT for old in done):
                    done.append(x)
                    self._minima.append(x)
            self._follow_minima()
            self._solve_lines()
            if len(self.network.edges) == known:
                break
        self.alone = [stop for stop in self.alone if not self.network.holds(stop.x[None])[0]]
        return pieces

    def is_extended(self, x: Array) -> bool:
        """Whether the touching at (x, u) is part of a line or surface at that u."""
        with self.bands.fixed(x[-1]) as bands:
            return closed_direction(bands, x[:-1], self.gap.cluster, self.gap)[1] == SPACING

    def _isolated(self, x: Array) -> Array:
        """Those of these nearly closed places that are isolated touchings within the range."""
        x = x[np.abs(x[:, -1] - 0.5) <= 0.5 + SIMPLE_ERROR]
        if not len(x):
            return x
        _, _, jacobian, curvature = expand(self.bands, x, self.gap.cluster)
        size = x.shape[1] - 1
        keep = numerical_rank(jacobian, curvature, self.gap.scales.gap_tol, size) == size
        # Probes round one junction find the same things, so a few of the doubtful ones will do.
        for index in np.flatnonzero(~keep)[:: max(1, int((~keep).sum()) // 4)]:
            keep[index] = not self.is_extended(x[index])
        return x[keep]

    def _examine(self, x: Array) -> None:
        """Follow a touching that is on no regular curve, or keep it as one that stands alone."""
        network, scales = self.network, self.gap.scales
        known = [
            stop for stop in self.alone if length(network.pair.offsets(stop.x - x)) <= stop.radius
        ]
        if known or network.holds(x[None])[0]:
            return
        kind, _, reach = network.examine(x)
        if kind != POINT:
            return
        reach = max(reach, SAME_EVENT)
        energies = self.bands.energies(x[None])[0]
        cluster, history = widen(self.bands, x, energies, self.gap.cluster, scales, reach)
        root = deflate(self.bands, history[-1], cluster, scales, len(x), 2 * reach)
        if root and abs(root.x[-1] - 0.5) <= 0.5 + SIMPLE_ERROR:
            error = float(min(root.error[-1], reach))
            self.alone.append(Stop(ALONE, root.x, root.energies, cluster, error, 2 * reach))

    def _follow_minima(self) -> None:
        """Follow those that wait, a search at a time, since later ones are mostly the same."""
        waiting, self._minima = self._minima, []
        while waiting := [x for x in waiting if not any(v.holds(x) for v in self.minima_paths)]:
            starts = np.array([x for x in waiting if abs(x[-1] - waiting[0][-1]) < SAME_EVENT])
            waiting = [x for x in waiting if abs(x[-1] - starts[0, -1]) >= SAME_EVENT]
            for minimum in follow_minima(self.bands, self.gap, starts):
                middle = minimum.x[len(minimum.x) // 2]
                if any(old.holds(middle) for old in self.minima_paths):
                    continue
                self.minima_paths += [minimum] * (len(minimum.x) > 1)
                for end in {0, len(minimum.x) - 1}:
                    if minimum.gap[end] <= self.gap.scales.gap_tol:
                        self._add_closing(minimum.x[end])

    def _add_closing(self, x: Array) -> None:
        """Where a minimum has closed: points are born, or a line is, or the gap reopens."""
        cluster, scales, size = self.gap.cluster, self.gap.scales, len(x) - 1
        x = newton(self.bands, x[None], cluster, scales, SPACING).x
        if self.network.holds(x)[0]:
            return
        _, _, jacobian, curvature = expand(self.bands, x, cluster)
        rank = int(numerical_rank(jacobian, curvature, scales.gap_tol, size)[0])
        if rank < size - 1 and size > 1:
            self._line_seeds.setdefault((cluster, rank + 1), []).append(x[0])
            self._solve_lines()
        places = [event.stop.x for event in self.line_events]
        of_line = any(length(self.network.pair.offsets(at - x[0])) < SPACING for at in places)
        if not of_line and not self.is_extended(x[0]):
            self.add_touchings(x)

    def _solve_lines(self) -> None:
        seeds, self._line_seeds = self._line_seeds, {}
        self.line_events += line_events(self.network.pair, seeds, self.line_events)
