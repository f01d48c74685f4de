"""One whole track: search the zone at intervals, and follow everything that is found."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from diracfinder.errors import NUMERICAL_FAILURES, InputError
from diracfinder.hamiltonian.bands import WindowTooNarrow
from diracfinder.scales import MAX_ROUNDS
from diracfinder.search.options import Options
from diracfinder.survey import Survey, check_searchable
from diracfinder.symmetry.group import Group
from diracfinder.tracking.diagram_records import UNKNOWN
from diracfinder.tracking.family import ModelFamily
from diracfinder.tracking.family_bands import family_bands
from diracfinder.tracking.gap_tracker import GapTracker
from diracfinder.tracking.intervals import Checker
from diracfinder.tracking.meetings import JUMPS, jumps
from diracfinder.tracking.pieces import AT_WALL, WINDOW
from diracfinder.tracking.sections import Searcher, Section
from diracfinder.tracking.track_listing import Listing, list_track
from diracfinder.tracking.track_records import Interval
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources

# The zone is searched at the ends of this many intervals. The inner values are shifted by an
# irrational share of one, since events tend to sit at round values.
INTERVALS, SHIFT = 12, 0.0618034
# Enough to bisect several disagreements. A track that needs more has a fault that none would mend.
MOST_SEARCHES = 5 * INTERVALS


@dataclass
class Tracked:
    """The records of a track, with the search that fixed its tolerances."""

    first: Survey
    occupied: tuple[int, ...]  # the gaps that were followed
    group: Group  # the operations that hold over the whole range
    listing: Listing
    intervals: list[Interval]
    warnings: list[str]
    diagonalizations: int


def follow_family(
    family: ModelFamily, options: Options, resources: Resources, summary: Callable[[Survey], str]
) -> Tracked:
    """Track every touching of the gaps that `options` name. `summary` words what a search found."""
    check_searchable(family.samples[0].name, family.zone)
    searches = _Searches(family, options, resources, summary)
    with one_blas_thread(searches.widest.plan.bands):
        return _Tracker(family, searches).run()


class _Searches:
    """The searches along the range, all of the same gaps."""

    def __init__(
        self,
        family: ModelFamily,
        options: Options,
        resources: Resources,
        summary: Callable[[Survey], str],
    ) -> None:
        self.family, self.resources = family, resources
        self.searcher = Searcher(family, resources, summary)
        self.found: dict[float, Section] = {}
        self.doubts: dict[str, list[float]] = {}
        self.spent = 0  # diagonalizations of searches that were repeated
        # The middle goes first, and the ends last: they often have a symmetry that the rest lacks.
        self.intervals = 2 * round(INTERVALS * family.share_of_searches / 2)
        inner = [(step + SHIFT) / self.intervals for step in range(1, self.intervals)]
        self.places = [*sorted(inner, key=lambda u: abs(u - 0.5)), 0.0, 1.0]
        (self.first,) = self._surveys(self.places[:1], options)
        self.occupied = self._chosen_gaps(options)
        self.options = replace(options, occupied=self.occupied)
        is_done = len(self.first.plan.gaps) >= len(self.occupied)
        for warning in self.first.warnings if is_done and self.occupied else ():
            self.doubt(warning, self.places[0])
        for _ in self.search(dict.fromkeys(self.places[is_done:])):
            pass
        surveys = [self.first, *(own.survey for own in self.found.values() if own.survey)]
        self.widest = max(surveys, key=lambda s: (len(s.found), s.plan.bands.count))

    def reach(self, u: float, within: float | None = None) -> float:
        """The largest minimum at u that could close this near, or else before the next search."""
        step = within if within is not None else 0.5 / self.intervals
        return max(self.family.change(u, u - step), self.family.change(u, u + step))

    def doubt(self, text: str, u: float) -> None:
        """Note a warning, to be given once with the values that it concerns."""
        self.doubts.setdefault(text, []).append(float(self.family.value(u)))

    def warnings(self) -> list[str]:
        """The doubts."""
        warnings = []
        for text, values in self.doubts.items():
            listed = ", ".join(f"{value:.6g}" for value in sorted(set(values)))
            everywhere = len(set(values)) >= len(self.places) - 2
            warnings.append(text if everywhere else f"At {self.family.names[0]} = {listed}: {text}")
        return warnings

    def search(self, wanted: Mapping[float, float | None]) -> Iterator[None]:
        """Add the searches at these u, pausing after each.

        One with a distance keeps the minima that could close that near.
        """
        for u, section in self._sections(wanted if self.occupied else {}, self.options):
            if not isinstance(section, InputError):
                for warning in section.warnings:
                    self.doubt(warning, u)
            elif u in self.places[:-2]:
                raise section
            else:
                self.doubt(f"No search was made, though branches were followed there: {section}", u)
            yield

    def _chosen_gaps(self, options: Options) -> tuple[int, ...]:
        """Those of the first search; and, if a window chose them, all that meet it at any other."""
        surveys = [self.first]
        if self.first.plan.choice.window is not None:
            surveys += self._surveys(self.places[1:], options)
        return tuple(
            sorted({s.plan.bands.first + g.cluster.split for s in surveys for g in s.plan.gaps})
        )

    def _surveys(self, places: list[float], options: Options) -> list[Survey]:
        surveys = []
        for _, section in self._sections(dict.fromkeys(places), options):
            if isinstance(section, InputError):
                raise section
            assert section.survey
            surveys.append(section.survey)
        return surveys

    def _sections(
        self, wanted: Mapping[float, float | None], options: Options
    ) -> Iterator[tuple[float, Section | InputError]]:
        asked = [(u, replace(options, reach=self.reach(u, within))) for u, within in wanted.items()]
        for u, section in zip(wanted, self.searcher.sections(asked), strict=True):
            if u in self.found:
                self.spent += self.found.pop(u).diagonalizations
            if not isinstance(section, InputError):
                self.found[u] = section
            if progress := self.resources.progress:
                done = len(self.found)
                progress(f"tracking {self.family.names[0]}", done, max(done + 1, len(self.places)))
            yield u, section


class _Tracker:
    """Follows what the searches found, and searches on for as long as its checks fail."""

    def __init__(self, family: ModelFamily, searches: _Searches) -> None:
        plan, self.searches = searches.widest.plan, searches
        self.group, self.bands = _common_group(searches), family_bands(family, plan.bands)
        gaps = [gap._replace(scales=searches.first.plan.scales) for gap in plan.gaps]
        self.bands.progress, stride = searches.resources.progress, INTERVALS / searches.intervals
        # Where work is costly, a minimum that rises out of reach is left to the next search.
        highest = np.inf if stride == 1 else max(map(searches.reach, searches.places))
        self.trackers = {
            gap.cluster.split: GapTracker(
                self.bands, gap._replace(max_gap=highest), self.group, stride
            )
            for gap in gaps
        }
        self._taken: set[float] = set()

    def run(self) -> Tracked:
        """The whole track."""
        searches, bands, checker = self.searches, self.bands, None
        sudden = [u for u in bands.kinks if jumps(bands, searches.first.plan.scales.width, u)]
        wanted = {u: 0.0 for u in bands.kinks if u not in sudden}
        for _ in range(MAX_ROUNDS):
            is_new = self._follow()
            for _ in searches.search(wanted):
                is_new |= self._follow()
            if is_new or checker is None:
                checker = self._listed(sudden)
            sections = list(searches.found.values())
            wanted = {u: w for u, w in checker.wanted(sections).items() if u not in self._taken}
            if not (wanted and searches.occupied) or len(sections) > MOST_SEARCHES + len(
                checker.stretches
            ):
                break
        assert checker is not None
        explain = searches.options.explain or bands.family.share_of_searches == 1
        intervals, name = checker.intervals(sections, explain), bands.family.names[0]
        warnings = searches.warnings() + checker.listing.warnings or list(searches.first.warnings)
        warnings += [
            f"From {name} = {low:.6g} to {high:.6g} the searches disagree with the track, so that "
            "part is unknown: events or branches may be missing there."
            for low, high in (part.values for part in intervals if part.summary == UNKNOWN)
        ]
        spent = searches.spent + sum(section.diagonalizations for section in sections)
        records = self.group, checker.listing, intervals, warnings, spent + bands.diagonalizations
        return Tracked(searches.first, searches.occupied, *records)

    def _follow(self) -> bool:
        """Follow what the newest searches found. Returns whether any of it was new."""
        fresh = {
            u: own.features() for u, own in self.searches.found.items() if u not in self._taken
        }
        self._taken.update(fresh)
        known = [tracker.counts for tracker in self.trackers.values()]
        for split, tracker in self.trackers.items() if fresh else ():
            occupied = self.bands.first + split
            try:
                for u in (u for u in fresh if occupied in fresh[u]):
                    tracker.take_search(fresh[u][occupied], u)
                tracker.finish()
            except (*NUMERICAL_FAILURES, WindowTooNarrow) as error:
                failure = f"Following the gap with occupied={occupied} failed ({error!r})"
                self.searches.doubt(f"{failure}; its branches are missing.", 0.5)
        return known != [tracker.counts for tracker in self.trackers.values()]

    def _listed(self, sudden: list[float]) -> Checker:
        def has_manifolds(tracker: GapTracker, u: float) -> bool:
            near = [
                s
                for s in self.searches.found.values()
                if 0 < abs(s.u - u) < 1 / self.searches.intervals
            ]
            occupied = self.bands.first + tracker.gap.cluster.split
            return any(
                own[0] < occupied <= own[-1] for section in near for own, _ in section.manifolds
            )

        pieces = [piece for tracker in self.trackers.values() for piece in tracker.pieces()]
        listing = list_track(self.bands, self.trackers, pieces, self.group, has_manifolds)
        ends = [(piece.x[-n, -1], piece.reasons[n]) for piece in pieces for n in (0, 1)]
        stops = sudden + [
            u
            for u, reason in ends
            if reason in (WINDOW, AT_WALL) or (reason == JUMPS and not sudden)
        ]
        windowed, scales = self.searches.options.energy is not None, self.searches.first.plan.scales
        return Checker(self.bands, listing, stops, windowed, scales.gap_tol)


def _common_group(searches: _Searches) -> Group:
    """The operations that every search found. Only an exact family has its curves copied."""
    groups = [found.group for found in searches.found.values()] or [searches.first.group]
    shared = [{matrix.tobytes() for matrix in group.matrices} for group in groups]
    kept = [all(matrix.tobytes() in own for own in shared) for matrix in groups[0].matrices]
    worst = max(groups, key=lambda group: group.noise)
    common = groups[0].subset(np.array(kept))
    return replace(
        common, noise=worst.noise, is_exact=worst.is_exact, match=worst.match, exact=None
    )
