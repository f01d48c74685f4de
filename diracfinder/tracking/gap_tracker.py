"""The curves, minima and events of one gap over the range of a track.

Isolated touchings are followed as curves in (x, u), and so are the minima of the open gap. Where a
minimum closes, a curve stops, or a line is near losing its rank, event_solver.py takes over. An
event in turn gives seeds for the curves and minima that leave it.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.extent import closed_direction
from diracfinder.manifolds.network import POINT, Network
from diracfinder.scales import FLAT_ERROR, MARGIN, MAX_ROUNDS, RESOLUTION, SIMPLE_ERROR, SPACING
from diracfinder.search.features import Features
from diracfinder.solvers.continuation import END_STEP
from diracfinder.solvers.deflation import rank_at
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.symmetry.group import Group
from diracfinder.tracking.event_kinds import EventKind, kind_of
from diracfinder.tracking.event_solver import EventRoot, EventSolver
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_minima import MinimumPath, follow_minima
from diracfinder.tracking.pieces import ALONE, FOLD, Piece, Stop, pieces_of

# Events this near in (x, u) are one, since each may be a triple root.
SAME_EVENT = 2 * FLAT_ERROR
# The sides of each kind of event on which the gap is open.
_OPEN = {"creation": (-1,), "annihilation": (1,), "touching": (-1, 1)}


class SolvedEvent(NamedTuple):
    """An event that is no fold or junction of a curve."""

    stop: Stop
    kind: EventKind


class GapTracker:
    """What is known of one gap. Its window of energy is measured from the family's offset."""

    def __init__(self, bands: FamilyBands, gap: Gap, group: Group) -> None:
        self.bands, self.gap, self.solver = bands, gap, EventSolver(bands, gap)
        self.network = Network(bands, gap, group, parameters=1)
        self.minima_paths: list[MinimumPath] = []
        self.events: list[SolvedEvent] = []
        self._minima: list[Array] = []
        self._done: set[tuple[float, ...]] = set()  # places that have given their seeds

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many curves, minima and events are known."""
        return len(self.network.edges), len(self.minima_paths), len(self.events)

    def take_search(self, features: Features, u: float) -> None:
        """Follow every point of a search, and keep its minima and lines for `finish`."""
        points = np.reshape([np.r_[p.x, u] for p in features.points], (-1, self.solver.size + 1))
        shift = features.runner.bands.first - self.bands.first
        if features.gap.cluster.shifted(shift) == self.gap.cluster:
            self._minima += [np.r_[minimum.x, u] for minimum in features.minima]
        self.solver.seed_from(features, np.array([u]), with_points=False)
        if u not in (0, 1, *self.bands.kinks):
            self.add_touchings(points)
            return
        # Here a touching may exist at this value alone, so it is first tried as an event.
        is_plain = [p.firm and p.cluster.size == self.gap.cluster.size for p in features.points]
        points = points[~(self.network.holds(points) & np.array(is_plain, bool))]
        closed = np.vstack([points, *(np.r_[x[len(x) // 3], u] for x in features.manifolds)])
        for x in closed if 0 < u < 1 else ():
            self._add_event(self.solver.root_at(x, SIMPLE_ERROR), at_kink=True)
        self.add_touchings(points[~self._at_events(closed)[: len(points)]])

    def add_touchings(self, x: Array) -> None:
        """Follow the isolated touchings at these (x, u), and all that their curves lead to."""
        for _ in range(MAX_ROUNDS):
            for place in x[~self.network.grow_regular(x)] if len(x) else ():
                self._examine(place)
            if (found := self.network.probe()) is None:
                return
            x = self._cones(found[0])

    def finish(self) -> list[Piece]:
        """Follow all that waits, and cut the curves into pieces."""
        for _ in range(MAX_ROUNDS):
            self._follow_minima()
            self._solve_events()
            known, pieces = self.counts, pieces_of(self.network, self.gap.window)
            ends = [(s, 2 * n - 1) for piece in pieces for n, s in enumerate(piece.stops) if s]
            for stop, _ in ends:
                if stop.kind != FOLD and self._is_fresh(stop.x) and not self.event_at(stop.x):
                    self.solver.seed_at(stop.x)
            # The minimum that each event leaves behind, if no search met it.
            starts = [(stop, sense) for stop, sense in ends if stop.kind == FOLD]
            starts += [(e.stop, sense) for e in self.events for sense in _OPEN.get(e.kind.kind, ())]
            for stop, sense in starts:
                x = np.r_[stop.x[:-1], stop.x[-1] + sense * END_STEP]
                if 0 <= x[-1] <= 1 and self._is_fresh(x):
                    self._minima.append(x)
            self._follow_minima()
            self._solve_events()
            if self.counts[::2] == known[::2]:
                break
        return pieces

    def event_at(self, x: Array, within: float = SAME_EVENT) -> SolvedEvent | None:
        """The event whose touching is this near (x, u)."""
        for stop, kind in self.events:
            if kind.is_whole and abs(stop.x[-1] - x[-1]) <= within + stop.error:
                at_event = np.r_[x[:-1], stop.x[-1]]
                nearest = self._closed_near(at_event, SPACING)
                if nearest is not None and self.is_extended(nearest):
                    return SolvedEvent(stop, kind)
            elif length(self.network.pair.offsets(stop.x - x)) <= within + stop.radius:
                return SolvedEvent(stop, kind)
        return None

    def is_extended(self, x: Array) -> bool:
        """Whether the touching at (x, u) is part of a line or surface at that u."""
        with self.bands.fixed(x[-1]) as bands:
            return closed_direction(bands, x[:-1], self.gap.cluster, self.gap)[1] == SPACING

    def _closed_near(self, x: Array, reach: float) -> Array | None:
        along_u, cluster = np.eye(len(x))[-1:], self.gap.cluster
        run = newton(self.bands, x[None], cluster, self.gap.scales, reach, normals=along_u)
        is_closed = cluster.gap(run.energies[0]) <= self.gap.scales.gap_tol
        return run.x[0] if is_closed and length(run.x[0] - x) <= reach else None

    def _is_fresh(self, x: Array) -> bool:
        known = len(self._done)
        self._done.add(tuple(np.rint(x / SAME_EVENT).tolist()))
        return len(self._done) > known

    def _cones(self, x: Array) -> Array:
        """Those of these touchings that are cones within the range.

        Beside an event, a small ring and a singular point look alike. Those are left to a search.
        """
        x, size = x[np.abs(x[:, -1] - 0.5) <= 0.5 + SIMPLE_ERROR], self.solver.size
        if not len(x):
            return x
        return x[rank_at(self.bands, x, self.gap.cluster, self.gap.scales.gap_tol, size) == size]

    def _examine(self, x: Array) -> None:
        """Follow a touching that is on no regular curve, or list it as one that stands alone."""
        if self.event_at(x) or self.network.holds(x[None])[0]:
            return
        kind, _, reach = self.network.examine(x)
        if kind == POINT:
            self.solver.seed_at(x)
            self._solve_events()
            self._add_unsolved(x, 2 * reach + SAME_EVENT)

    def _follow_minima(self) -> None:
        """Follow those that wait, a search at a time, since later ones are mostly the same."""
        waiting, self._minima = self._minima, []
        while waiting := [x for x in waiting if not any(v.holds(x) for v in self.minima_paths)]:
            starts = np.array([x for x in waiting if abs(x[-1] - waiting[0][-1]) < SAME_EVENT])
            waiting = [x for x in waiting if abs(x[-1] - starts[0, -1]) >= SAME_EVENT]
            closed = []
            for minimum in follow_minima(self.bands, self.gap, starts):
                middle = minimum.x[len(minimum.x) // 2]
                if not any(old.holds(middle) for old in self.minima_paths):
                    self.minima_paths += [minimum] * (len(minimum.x) > 1)
                    closed += list(minimum.x[minimum.gap <= self.gap.scales.gap_tol])
            if closed:
                self._take_closings(np.array(closed))

    def _take_closings(self, x: Array) -> None:
        """Where minima have closed, points or lines are born, or the gap opens again."""
        x = newton(self.bands, x, self.gap.cluster, self.gap.scales, SPACING).x
        x = x[~self.network.holds(x)]
        for place in x[~self._at_events(x)]:
            if not self.is_extended(place):
                self.add_touchings(place[None])
            else:
                self._add_unsolved(place, RESOLUTION)

    def _add_unsolved(self, x: Array, error: float) -> None:
        """List a touching that does not last, even if it is too flat to be solved for."""
        if not self.event_at(x, error) and self.solver.is_pinned(
            root := self.solver.root_at(x, error)
        ):
            self._add_event(root)

    def _at_events(self, x: Array) -> Array:
        """(places,) bool: whether an event can be solved for at each of these closed gaps."""
        for place in x:
            if not self.event_at(place):
                self.solver.seed_at(place)
        self._solve_events()
        return np.array([bool(self.event_at(place, SPACING)) for place in x], bool)

    def _solve_events(self) -> None:
        # A root that could be anywhere in u is one state of something that lasts.
        sharp = max(FLAT_ERROR, MARGIN * self.solver.tolerance / self.gap.scales.width)
        for root in self.solver.roots():
            is_fresh = root.error < sharp and self._is_fresh(np.r_[root.x, root.system.rank])
            if is_fresh and not self.event_at(root.x):
                root = self.solver.sharpened(self.solver.settled(root))
                if not self.event_at(root.x) and self.solver.is_pinned(root):
                    self._add_event(root)

    def _add_event(self, root: EventRoot, at_kink: bool = False) -> None:
        """List it, and follow the points that leave it. A kink is no event for what goes on."""
        kind = kind_of(self.bands, self.gap, root.x, np.ones(1))
        if at_kink and (kind.kind in ("collision", "reconnection") or self.event_at(root.x)):
            return
        stop = Stop(ALONE, root.x, root.energies, root.system.cluster, root.error, 2 * root.error)
        self.events.append(SolvedEvent(stop, kind))
        self.add_touchings(self._cones(kind.points))
