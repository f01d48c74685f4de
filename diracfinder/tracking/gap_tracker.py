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
from diracfinder.tracking.gap_minima import MinimumPath, follow_minima, with_lowest
from diracfinder.tracking.pieces import ALONE, FOLD, Cutter, Piece, Stop
from diracfinder.tracking.walls import entries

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

    def __init__(self, bands: FamilyBands, gap: Gap, group: Group, stride: float) -> None:
        """Minima are followed up to the gap's max_gap, in steps `stride` times the usual.

        A stride above 1 is for costly models. There the searches between events stand in for the
        probes beside each branch, and a minimum is followed only if a search met it.
        """
        self.group, self.stride, self._cutter = group.exact_part, stride, Cutter(group.exact_part)
        self.bands, self.gap, self.solver = bands, gap, EventSolver(bands, gap)
        self.network = Network(bands, gap, group, parameters=1, probes_beside=stride == 1)
        self.minima_paths: list[MinimumPath] = []
        self.events: list[SolvedEvent] = []
        self._minima: list[Array] = []
        self._seen = self.counts  # when the ends of the curves last gave their seeds
        self._done: set[tuple[float, ...]] = set()  # places that have given their seeds
        self._is_walled = gap.wall < np.inf  # and the walls have yet to give theirs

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
        plain, others = points[np.array(is_plain, bool)], points[~np.array(is_plain, bool)]
        closed = np.vstack([others, *(np.r_[x[len(x) // 3], u] for x in features.manifolds)])
        for x in np.vstack([closed, plain[~self.network.holds(plain)]]) if 0 < u < 1 else ():
            self._add_event(self.solver.root_at(x, SIMPLE_ERROR), at_kink=True)
        self.add_touchings(np.vstack([plain, others[~self._at_events(closed)[: len(others)]]]))

    def add_touchings(self, x: Array) -> None:
        """Follow the isolated touchings at these (x, u), and all that their curves lead to."""
        for _ in range(MAX_ROUNDS):
            x = self.group.leaders(x[self.gap.in_box(x, SPACING / 2)])
            for place in x[~self.network.grow_regular(x)] if len(x) else ():
                self._examine(place)
            if (found := self.network.probe()) is None:
                return
            x = self._cones(found[0])

    def pieces(self) -> list[Piece]:
        """The curves, cut at their folds and at the edges of the window."""
        return self._cutter.pieces_of(self.network)

    def finish(self) -> None:
        """Follow all that waits, and all that it leads to."""
        if self._is_walled:
            self._is_walled = False
            self.add_touchings(self._cones(entries(self.bands, self.gap)))
        for _ in range(MAX_ROUNDS):
            self._follow_minima()
            self._solve_events()
            if self.counts[::2] == self._seen[::2]:
                return
            self._seen, pieces = self.counts, self.pieces()
            ends = [(s, 2 * n - 1) for piece in pieces for n, s in enumerate(piece.stops) if s]
            for stop, _ in ends:
                if stop.kind != FOLD and self._is_fresh(stop.x) and not self.event_at(stop.x):
                    self.solver.seed_at(stop.x)
            # The minimum that each event leaves behind, if no search met it.
            starts = [(stop, sense) for stop, sense in ends if stop.kind == FOLD]
            starts += [(e.stop, sense) for e in self.events for sense in _OPEN.get(e.kind.kind, ())]
            for stop, sense in starts if self.stride == 1 else ():
                x = np.r_[stop.x[:-1], stop.x[-1] + sense * END_STEP]
                if 0 <= x[-1] <= 1 and self._is_fresh(x):
                    self._minima.append(x)

    def event_at(self, x: Array, within: float = SAME_EVENT) -> SolvedEvent | None:
        """The event whose touching is this near (x, u)."""
        for stop, kind in self.events:
            if kind.is_whole and abs(stop.x[-1] - x[-1]) <= within + stop.error:
                if self._is_on_set(np.r_[x[:-1], stop.x[-1]]):
                    return SolvedEvent(stop, kind)
            elif length(self.network.pair.offsets(stop.x - x)) <= within + stop.radius:
                return SolvedEvent(stop, kind)
        return None

    def is_extended(self, x: Array) -> bool:
        """Whether the touching at (x, u) is part of a line or surface at that u."""
        with self.bands.fixed(x[-1]) as bands:
            return closed_direction(bands, x[:-1], self.gap.cluster, self.gap)[1] == SPACING

    def _is_on_set(self, x: Array) -> bool:
        """Whether a line or surface passes by (x, u), allowing for the error of an event's u."""
        gap = self.gap.widened(MARGIN * self.gap.scales.gap_tol)
        with self.bands.fixed(x[-1]) as bands:
            (k,), (energies,), *_ = newton(bands, x[None, :-1], gap.cluster, gap.scales, SPACING)
            is_closed = gap.cluster.gap(energies) <= gap.scales.gap_tol
            is_near = is_closed and length(k - x[:-1]) <= SPACING
            return bool(is_near and closed_direction(bands, k, gap.cluster, gap)[1] == SPACING)

    def _is_fresh(self, x: Array) -> bool:
        """Whether neither this place nor an image of it was asked about before."""
        images, size = self.group.images(x[None])[:, 0] / SAME_EVENT, self.solver.size
        images[:, :size] = np.rint(images[:, :size]) % round(1 / SAME_EVENT)
        keys = list(map(tuple, np.rint(images).tolist()))
        is_fresh = keys[0] not in self._done
        self._done.update(keys)
        return is_fresh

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
            for minimum in follow_minima(
                self.bands, self.gap, self.group.leaders(starts), self.stride
            ):
                middle = len(minimum.x) // 2
                if not any(old.holds(minimum.x[middle]) for old in self.minima_paths):
                    closed += list(minimum.x[minimum.gap <= self.gap.scales.gap_tol])
                    minimum = with_lowest(self.bands, self.gap, minimum)
                    for x in self.group.images(minimum.x) if middle else ():
                        if not any(old.holds(x[middle]) for old in self.minima_paths):
                            self.minima_paths.append(minimum._replace(x=x))
            if closed:
                self._take_closings(np.array(closed))

    def _take_closings(self, x: Array) -> None:
        """Where minima have closed, points or lines are born, or the gap opens again."""
        x = newton(self.bands, x, self.gap.cluster, self.gap.scales, SPACING).x
        x = x[~self.network.holds(x) & self.gap.in_box(x)]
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
        for place in self.group.leaders(x):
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
        if kind.is_whole:  # it stands for all that happens on its lines
            earlier, self.events = self.events, [SolvedEvent(stop, kind)]
            self.events += [event for event in earlier if not self.event_at(event.stop.x)]
        for n, (x,) in enumerate(() if kind.is_whole else self.group.images(root.x[None])):
            if not (n and self.event_at(x)):
                self.events.append(SolvedEvent(stop._replace(x=x), kind))
        self.add_touchings(self._cones(kind.points))
