"""One whole track: search the zone at intervals, and follow everything that is found."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from diracfinder.errors import NUMERICAL_FAILURES, InputError
from diracfinder.hamiltonian.bands import WindowTooNarrow
from diracfinder.search.features import Features
from diracfinder.search.options import Options
from diracfinder.survey import Survey, check_searchable, survey
from diracfinder.symmetry.group import Group
from diracfinder.tracking.family import ModelFamily
from diracfinder.tracking.family_bands import family_bands
from diracfinder.tracking.gap_tracker import GapTracker
from diracfinder.tracking.pieces import Piece
from diracfinder.tracking.track_listing import Listing, list_track
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources

# The zone is searched at the ends of this many intervals. The inner values are shifted by an
# irrational share of one, since events tend to sit at round values.
INTERVALS, SHIFT = 12, 0.0618034


@dataclass
class Tracked:
    """The records of a track, with the search that fixed its tolerances."""

    first: Survey
    occupied: tuple[int, ...]  # the gaps that were followed
    group: Group  # the operations that hold over the whole range
    listing: Listing
    warnings: list[str]
    diagonalizations: int


def follow_family(
    family: ModelFamily, options: Options, resources: Resources, intervals: int = INTERVALS
) -> Tracked:
    """Track every touching of the gaps that `options` name."""
    check_searchable(family.samples[0].name, family.zone)
    searches = _Searches(family, options, resources, intervals)
    with one_blas_thread(searches.widest.plan.bands):
        return _follow(family, searches)


class _Searches:
    """The searches along the range, all of the same gaps."""

    def __init__(
        self, family: ModelFamily, options: Options, resources: Resources, intervals: int
    ) -> None:
        self.family, self.resources, self.intervals = family, resources, intervals
        self.found: dict[float, Survey] = {}
        self.doubts: dict[str, list[float]] = {}
        self.spent = 0  # diagonalizations of searches that were repeated
        inner = [(step + SHIFT) / intervals for step in range(1, intervals)]
        # The middle goes first, and the ends last: they often have a symmetry that the rest lacks.
        self.places = [*sorted(inner, key=lambda u: abs(u - 0.5)), 0.0, 1.0]
        self.first = self._survey(self.places[0], options)
        self.occupied = self._chosen_gaps(options)
        for u in self.places if self.occupied else ():
            self._search(u, replace(options, occupied=self.occupied))
        self.widest = max(
            [self.first, *self.found.values()], key=lambda s: (len(s.found), s.plan.bands.count)
        )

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

    def _chosen_gaps(self, options: Options) -> tuple[int, ...]:
        """Those of the first search; and, if a window chose them, all that meet it at any other."""
        surveys = [self.first]
        if self.first.plan.choice.window is not None:
            surveys += [self._survey(u, options) for u in self.places[1:]]
        return tuple(
            sorted({s.plan.bands.first + g.cluster.split for s in surveys for g in s.plan.gaps})
        )

    def _survey(self, u: float, options: Options) -> Survey:
        if progress := self.resources.progress:
            done = len(self.found)
            progress(f"tracking {self.family.names[0]}", done, max(done + 1, len(self.places)))
        if u in self.found:
            self.spent += self.found.pop(u).plan.bands.diagonalizations
        quiet = replace(self.resources, progress=None)
        self.found[u] = survey(self.family.model(u), options, quiet, self.family.zone_at(u))
        return self.found[u]

    def _search(self, u: float, options: Options) -> None:
        # Any minimum that could close before the next search must be followed.
        change = max(self.family.change(u, u + step / self.intervals) for step in (-0.5, 0.5))
        plan = self.first.plan
        try:
            if u != self.places[0] or change > plan.max_gap or len(plan.gaps) < len(self.occupied):
                self._survey(u, replace(options, max_gap=max(plan.max_gap, change)))
        except InputError as error:
            if 0 < u < 1:
                raise
            self.doubt(f"No search was made, though branches were followed there: {error}", u)
            return
        for warning in self.found[u].warnings:
            self.doubt(warning, u)
        if any(features.sheets for features in self.found[u].found):
            self.doubt("Bands touch on surfaces or in regions, which are not tracked.", u)


def _follow(family: ModelFamily, searches: _Searches) -> Tracked:
    plan, group = searches.widest.plan, _common_group(searches)
    bands = family_bands(family, plan.bands)
    scales, trackers = searches.first.plan.scales, {}
    for gap in plan.gaps:
        trackers[gap.cluster.split] = GapTracker(bands, gap._replace(scales=scales), group)
    pieces: list[Piece] = []
    for split, tracker in trackers.items():
        found = _features_of(searches, bands.first + split)
        try:
            for u, features in found.items():
                tracker.take_search(features, u)
            pieces += tracker.finish()
        except (*NUMERICAL_FAILURES, WindowTooNarrow) as error:
            gap_name = f"the gap with occupied={bands.first + split}"
            searches.doubt(
                f"Following {gap_name} failed ({error!r}); its branches are missing.", 0.5
            )
        _check_lines(searches, tracker, found)

    def has_manifolds(tracker: GapTracker, u: float) -> bool:
        found = _features_of(searches, bands.first + tracker.gap.cluster.split)
        return any(
            f.manifolds for place, f in found.items() if abs(place - u) < 1 / searches.intervals
        )

    listing = list_track(bands, trackers, pieces, group, has_manifolds)
    spent = searches.spent + sum(s.plan.bands.diagonalizations for s in searches.found.values())
    warnings = searches.warnings() + listing.warnings or searches.first.warnings
    return Tracked(
        searches.first, searches.occupied, group, listing, warnings, spent + bands.diagonalizations
    )


def _features_of(searches: _Searches, occupied: int) -> dict[float, Features]:
    """One gap's findings at each value that was searched."""
    return {
        u: features
        for u, found in searches.found.items()
        for features in found.found
        if found.plan.bands.first + features.gap.cluster.split == occupied
    }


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


def _check_lines(searches: _Searches, tracker: GapTracker, found: dict[float, Features]) -> None:
    """Warn where the lines differ between two searches with no event to explain it."""

    def counts(features: Features) -> tuple[int, int]:
        edges = features.network.edges
        return len(edges), len({end for edge in edges for end in edge.ends if end >= 0})

    values = [event.stop.x[-1] for event in tracker.line_events]
    for low, high in itertools.pairwise(sorted(found)):
        explained = any(low - 1e-9 <= u <= high + 1e-9 for u in values)
        if counts(found[low]) != counts(found[high]) and not explained:
            text = "Nodal lines appear, vanish or join between these, in no event that was found."
            for u in low, high:
                searches.doubt(text, u)
