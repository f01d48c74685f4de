"""One whole track: search at intervals, follow what is found, and search again near events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.errors import InputError
from diracfinder.iteration.target import Cluster
from diracfinder.planning.options import Options
from diracfinder.planning.plan import Gap
from diracfinder.survey.survey import Survey, check_searchable, survey
from diracfinder.tracking import curves
from diracfinder.tracking.curves import Curve, CurveFollower
from diracfinder.tracking.events import SAME_EVENT, branches_and_events
from diracfinder.tracking.family import ModelFamily
from diracfinder.tracking.records import Branch, Event, Valley
from diracfinder.tracking.valleys import Descent, follow_minimum
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources, fingerprint

# The zone is searched at the ends of this many intervals. The inner values are shifted by an
# irrational share of one, since events tend to sit at round values.
INTERVALS, SHIFT = 12, 0.0618034
# Beside a singular point other than a plain merging, the zone is searched this far away in u,
# for branches that live only near it. That can find more such points, hence a limit.
BESIDE, MAX_EXTRA_SEARCHES = 2e-3, 24
# A minimum is on a valley already followed if it is this near to the line between its samples.
SAME_VALLEY = 3e-3


@dataclass
class Tracked:
    """The records of a track."""

    first: Survey  # the search that fixed the gaps and tolerances
    events: list[Event] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    minima: list[Valley] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    diagonalizations: int = 0


def follow_family(family: ModelFamily, options: Options, resources: Resources) -> Tracked:
    """Track every touching of the gaps that `options` name."""
    check_searchable(family.samples[0].name, family.zone)
    with one_blas_thread(family.bands(0.0)):
        return _Tracker(family, options, resources).run()


class _Tracker:
    def __init__(self, family: ModelFamily, options: Options, resources: Resources) -> None:
        self.family, self.options, self.resources = family, options, resources
        self.searched: dict[float, Survey] = {}
        self.doubts: dict[str, list[float]] = {}
        inner = [(step + SHIFT) / INTERVALS for step in range(1, INTERVALS)]
        # The middle goes first, and the ends last: they often have a symmetry that the rest lacks.
        self.places = [*sorted(inner, key=lambda u: abs(u - 0.5)), 0.0, 1.0]
        self.first = self._survey(self.places[0], options)
        plan = self.first.plan
        occupied = [plan.bands.first + gap.cluster.split for gap in plan.gaps] or [1]
        family.narrow(occupied[0] - 1, occupied[-1])
        shift = plan.bands.first - family.first
        window = options.energy or (-np.inf, np.inf)
        self.gaps = {
            plan.bands.first + gap.cluster.split: _GapTracker(
                self, gap._replace(window=window, cluster=gap.cluster.shifted(shift))
            )
            for gap in plan.gaps
        }

    def run(self) -> Tracked:
        for u in self.places if self.gaps else ():
            self._search(u)
        extra: list[float] = []
        while len(extra) < MAX_EXTRA_SEARCHES:
            beside = [
                u + step
                for gap in self.gaps.values()
                for u in gap.unusual()
                for step in (-BESIDE, BESIDE)
            ]
            done = np.array([*self.places, *extra])
            fresh = [u for u in beside if 0 < u < 1 and np.abs(done - u).min() > BESIDE / 2]
            if not fresh:
                break
            extra.append(fresh[0])
            self._search(fresh[0])
        tracked = Tracked(self.first)
        for gap in self.gaps.values():
            gap.follow_openings()
            branches, events = branches_and_events(gap.curves)
            shift = len(tracked.branches)
            tracked.events += [
                replace(e, branches=tuple(n + shift for n in e.branches)) for e in events
            ]
            tracked.branches += branches
            tracked.minima += gap.records()
        span = self.family.high - self.family.low
        tracked.events.sort(key=lambda e: (round(e.value / span, 8), e.occupied, *np.round(e.k, 5)))
        tracked.warnings = self._warnings(tracked.branches)
        searches = sum(found.plan.bands.diagonalizations for found in self.searched.values())
        tracked.diagonalizations = searches + self.family.diagonalizations
        return tracked

    def doubt(self, text: str, u: float) -> None:
        """Note a warning, to be given once with the values that it concerns."""
        self.doubts.setdefault(text, []).append(float(self.family.value(u)))

    def remembered(self, compute: Callable[[], Sequence[Array]], *identity: Any) -> Sequence[Array]:
        """`compute()`, or what it gave before the run was interrupted."""
        family, journal = self.family, self.resources.journal
        key, before = fingerprint(*identity), family.diagonalizations
        family.forget()
        if journal is not None and key in journal:
            fields, count = journal.get(key)
            family.diagonalizations += count
        else:
            fields = compute()
            if journal is not None:
                journal.put(key, fields, family.diagonalizations - before)
        family.forget()
        return fields

    def _survey(self, u: float, options: Options) -> Survey:
        if progress := self.resources.progress:
            done = len(self.searched)
            progress(f"tracking {self.family.parameter}", done, max(done + 1, len(self.places)))
        quiet = replace(self.resources, progress=None)
        self.searched[u] = survey(self.family.model(u), options, quiet, self.family.zone_at(u))
        return self.searched[u]

    def _search(self, u: float) -> None:
        """Search the zone at u, and follow everything there that is new."""
        # Any minimum that could close before the next search must be followed.
        change = max(
            self.family.change(u, min(max(u + step / INTERVALS, 0.0), 1.0)) for step in (-0.5, 0.5)
        )
        plan = self.first.plan
        options = replace(
            self.options, occupied=tuple(self.gaps), max_gap=max(plan.max_gap, change)
        )
        try:
            found = (
                self.first
                if u == self.places[0] and change <= plan.max_gap
                else self._again(u, options)
            )
        except InputError as error:
            if 0 < u < 1:
                raise
            self.doubt(f"No search was made, though branches were followed there: {error}", u)
            return
        for warning in found.warnings:
            self.doubt(warning, u)
        if found.manifolds:
            self.doubt("Bands touch along lines or surfaces, which are not tracked.", u)
        for features in found.found:
            first = found.plan.bands.first
            gap, shift = self.gaps[first + features.gap.cluster.split], first - self.family.first
            for point in (point for point in features.points if point not in found.repeats):
                gap.add_touching(np.r_[point.x, u], point.cluster.shifted(shift))
            if features.gap.cluster.shifted(shift) == gap.gap.cluster:
                for minimum in features.minima:
                    gap.add_minimum(np.r_[minimum.x, u])

    def _again(self, u: float, options: Options) -> Survey:
        if u in self.searched:
            self.family.diagonalizations += self.searched.pop(u).plan.bands.diagonalizations
        return self._survey(u, options)

    def _warnings(self, branches: list[Branch]) -> list[str]:
        name, warnings = self.family.parameter, []
        for text, values in self.doubts.items():
            if len(set(values)) >= len(self.places) - 2:
                warnings.append(text)
            else:
                listed = ", ".join(f"{value:.6g}" for value in sorted(set(values)))
                warnings.append(f"At {name} = {listed}: {text}")
        ordinary = "start of range", "end of range", "creation", "annihilation", "collision"
        for number, branch in enumerate(branches):
            for reason, value in (
                (branch.start_reason, branch.values[0]),
                (branch.end_reason, branch.values[-1]),
            ):
                if reason not in ordinary:
                    warnings.append(f"Branch {number} stops at {name} = {value:.9g}: {reason}.")
        return warnings or self.first.warnings


class _GapTracker:
    """The curves and valleys of one gap."""

    def __init__(self, tracker: _Tracker, gap: Gap) -> None:
        self.tracker, self.family, self.gap = tracker, tracker.family, gap
        self.curves: list[tuple[CurveFollower, Curve]] = []
        self.valleys: list[Descent] = []

    def add_touching(self, x: Array, cluster: Cluster, isolated: bool = True) -> None:
        """Follow the touching at (x, u), unless it is on a known curve.

        Without `isolated`, x is only near a touching, which may be the birth of a line.
        """
        follower = CurveFollower(self.family, self.gap, cluster)
        start = follower.correct(x, follower.along_u if isolated else None, curves.FIRST_STEP)
        if start is None:
            return
        if (
            wider := cluster.widened(start.energies, 10 * self.gap.scales.gap_tol)
        ) != cluster and not isolated:
            self.add_touching(start.x, wider, isolated)
            return
        if any(old.passes_through(curve, start.x) for old, curve in self.curves):
            return
        if not isolated and follower.opens_a_manifold(start):
            self.tracker.doubt(
                "A nodal line or surface appears, which is not tracked.", start.x[-1]
            )
            return
        fields = self.tracker.remembered(lambda: follower.follow(start), "curve", start.x, cluster)
        self.curves.append((follower, Curve(*fields)))

    def add_minimum(self, x: Array) -> None:
        """Follow the minimum at (x, u) both ways, unless it is on a known valley."""
        if any(_on_valley(valley, x) for valley in self.valleys):
            return
        halves = []
        for sense in (-1, 1):

            def descend(sense: int = sense) -> Descent:
                return follow_minimum(self.family, self.gap, x, sense)

            half = Descent(*self.tracker.remembered(descend, "valley", x, sense, self.gap.cluster))
            if not len(half.x):
                return
            if half.gap[-1] <= self.gap.scales.gap_tol:
                self.add_touching(half.x[-1], self.gap.cluster, isolated=False)
            halves.append(half)
        valley = Descent(*(np.concatenate([a[:0:-1], b]) for a, b in zip(*halves, strict=True)))
        if len(valley.x) > 1:
            self.valleys.append(valley)

    def unusual(self) -> list[float]:
        """The u of crossings, and of curves that stopped for no known reason."""
        places = []
        for _, curve in self.curves:
            places += curve.x[curve.marks == curves.CROSSING, -1].tolist()
            if len(curve.x) > 1:
                places += curve.x[[0, -1], -1][curve.ends == curves.STUCK].tolist()
        return places

    def follow_openings(self) -> None:
        """Follow the minimum that each merging or touching leaves behind, if no search met it."""
        for _, curve in self.curves:  # the list may grow, and the new curves get their turn
            u = curve.x[:, -1]
            starts = (
                [(0, -1), (0, 1)]
                if len(u) == 1
                else [
                    (node, np.sign(u[node] - u[node - 1 if node else 1]))
                    for node in np.flatnonzero(curve.marks == curves.FOLD)
                ]
            )
            for node, sense in starts:
                x = curve.x[node].copy()
                x[-1] += sense * 10 * SAME_EVENT
                if 0 <= x[-1] <= 1:
                    self.add_minimum(x)

    def records(self) -> list[Valley]:
        """The valleys as the user sees them."""
        records = []
        for x, gap, energy in self.valleys:
            k, lowest = self.family.zone.to_k(x[:, :-1]), gap.argmin()
            k = k + self.family.zone_at(x[lowest, -1]).folding(k[lowest, None])
            occupied = self.family.first + self.gap.cluster.split
            records.append(Valley(self.family.value(x[:, -1]), k, gap, energy, occupied))
        return sorted(records, key=lambda valley: (valley.values[0], *np.round(valley.k[0], 4)))


def _on_valley(valley: Descent, x: Array) -> bool:
    u = valley.x[:, -1]
    expected = np.array([np.interp(x[-1], u, coordinate) for coordinate in valley.x.T[:-1]])
    return bool(u[0] <= x[-1] <= u[-1] and length(nearest_image(expected - x[:-1])) <= SAME_VALLEY)
