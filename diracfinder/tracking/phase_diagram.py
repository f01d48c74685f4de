"""One whole diagram: tracks give events, those give boundaries, and searches check the areas."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.classification.chern import chern_number
from diracfinder.scales import LOCAL, RESOLUTION
from diracfinder.search.options import Options
from diracfinder.solvers.minimiser import minimise
from diracfinder.survey import Survey, check_searchable, survey
from diracfinder.tracking.areas import areas_between, places_in, rings_of
from diracfinder.tracking.boundaries import Boundaries, Curve
from diracfinder.tracking.diagram_records import Boundary, Region
from diracfinder.tracking.family import ModelFamily
from diracfinder.tracking.family_bands import family_bands
from diracfinder.tracking.tracker import follow_family
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources

# Tracks cross the range at these shares of each parameter, which avoid its round values.
CROSSINGS = (0.0137, 0.2613, 0.5083, 0.7529, 0.9871)
# Each has this many intervals between its searches.
INTERVALS = 6
# Rounds of checking the areas and tracking between places that disagree, and tracks in each.
ROUNDS, TRACKS_IN_A_ROUND = 4, 6

_KINDS = {"creation": "merging", "annihilation": "merging"}
_LINE_KINDS = {"creation": "line birth", "annihilation": "line birth"}


@dataclass
class Mapped:
    """The records of a diagram, with the search that fixed its tolerances."""

    first: Survey
    boundaries: list[Boundary]
    regions: list[Region]
    warnings: list[str]
    diagonalizations: int


class _Finding(NamedTuple):
    """What a search shows of its area."""

    survey: Survey
    cherns: dict[int, int | None]  # of the gaps that are open everywhere, in 2D

    @property
    def signature(self) -> tuple[Any, ...]:
        """What can change only at a boundary."""
        points = sorted(p.bands for p in self.survey.points if p.kind != "avoided")
        manifolds = sorted((m.bands, m.dimension) for m in self.survey.manifolds)
        return points, manifolds, self.cherns


def map_phases(
    family: ModelFamily, options: Options, resources: Resources, summary: Callable[[Survey], str]
) -> Mapped:
    """The diagram. `summary` words what a search has found."""
    check_searchable(family.samples[0].name, family.zone)
    mapper = _Mapper(family, options, resources)
    with one_blas_thread(mapper.first.plan.bands):
        areas = mapper.run()
        regions = [mapper.region(area, summary) for area in areas]
    boundaries = [mapper.boundary(curve) for curve in mapper.boundaries.curves]
    spent = mapper.spent + mapper.bands.diagonalizations
    spent += sum(finding.survey.plan.bands.diagonalizations for finding in mapper.findings.values())
    return Mapped(mapper.first, boundaries, regions, list(dict.fromkeys(mapper.warnings)), spent)


class _Mapper:
    def __init__(self, family: ModelFamily, options: Options, resources: Resources) -> None:
        self.family, self.options, self.progress = family, options, resources.progress
        self.resources = replace(resources, progress=None)
        self.findings: dict[tuple[float, ...], _Finding] = {}
        self.warnings: list[str] = []
        self.spent = 0
        self.first = self.finding(np.array([0.5417, 0.4621])).survey
        self.bands = family_bands(family, self.first.plan.bands)
        self.boundaries = Boundaries(self.bands, self.first.plan.scales)

    def run(self) -> list[Any]:
        """The areas, once no search inside them disagrees or the rounds are spent."""
        paths = [np.array([(0, at), (1, at)])[:, ::way] for way in (1, -1) for at in CROSSINGS]
        for _ in range(ROUNDS):
            for index, path in enumerate(paths):
                self._report("finding boundaries", index, len(paths))
                self._track(path)
            areas = areas_between(self.boundaries.curves)
            paths = disagreements = self._disagreements(areas)
            paths = (paths or self._to_islands(areas))[:TRACKS_IN_A_ROUND]
            if not paths:
                break
        for path in disagreements:
            self.warnings.append(
                f"The searches at {self._named(path[0])} and at {self._named(path[1])} disagree, "
                "so a boundary between them was missed."
            )
        for place in self.boundaries.lost:
            if self.boundaries.distance(place[None])[0] > RESOLUTION:
                self.warnings.append(f"The event at {self._named(place)} could not be followed.")
        return areas

    def finding(self, place: Array) -> _Finding:
        """The search at (u, v)."""
        if (key := tuple(place.tolist())) not in self.findings:
            zone = self.family.zone_at(place)
            found = survey(self.family.model(place), self.options, self.resources, zone)
            cherns = {}
            for features in found.found if zone.dimension == 2 else ():
                if not features.closes and not self.options.energy:
                    minima = np.reshape([minimum.x for minimum in features.minima], (-1, 2))
                    split = features.gap.cluster.split
                    number = chern_number(found.plan.bands, split, minima)
                    cherns[found.plan.bands.first + split] = number and number * zone.handedness
            self.findings[key] = _Finding(found, cherns)
        return self.findings[key]

    def region(self, area: Any, summary: Callable[[Survey], str]) -> Region:
        """The record of an area."""
        place = places_in(area)[0]
        finding = self.finding(place)
        self.warnings += finding.survey.warnings
        points, manifolds, cherns = finding.signature
        # Of several gaps, the one at half filling speaks for the region.
        middle = min(cherns, key=lambda n: abs(2 * n - self.family.samples[0].size), default=None)
        return Region(
            self.family.values(place),
            summary(finding.survey),
            len(points),
            None if points or manifolds else cherns.get(middle),
            tuple(self.family.values(ring) for ring in rings_of(area)),
        )

    def boundary(self, curve: Curve) -> Boundary:
        """The record of a curve."""
        cluster, middle = curve.equations.cluster, len(curve.x) // 2
        k = self.family.zone.to_k(curve.x[:, :-2])
        return Boundary(
            curve.kind,
            self.family.values(curve.x[:, -2:]),
            k + self.family.zone_at(curve.x[middle, -2:]).folding(k[middle, None]),
            cluster.energy(curve.energies) + self.bands.offset,
            self.bands.first + cluster.split,
            curve.label,
        )

    def _track(self, path: Array) -> None:
        """Follow every event on the straight path between two places."""
        start, chord = path[0], path[1] - path[0]
        line = ModelFamily(
            lambda s: self.family.model(start + s * chord), [("s", (0, 1))], "phases"
        )
        line.zone = replace(self.family.zone, lattice=line.zone.lattice)
        tracked = follow_family(line, self.options, self.resources, INTERVALS)
        self.spent += tracked.diagonalizations
        across = np.array([-chord[1], chord[0]]) / length(chord)
        for event, meeting in zip(tracked.listing.events, tracked.listing.meetings, strict=True):
            x = np.r_[meeting.stop.x[:-1], start + meeting.stop.x[-1] * chord]
            cluster = meeting.stop.cluster.shifted(meeting.tracker.bands.first - self.bands.first)
            kind = (_LINE_KINDS if event.dimension else _KINDS).get(event.kind, event.kind)
            self.boundaries.add(x, cluster, across, kind, event.label)

    def _disagreements(self, areas: list[Any]) -> list[Array]:
        """For each area, a path between two places in it whose searches differ, if there is one."""
        paths = []
        for index, area in enumerate(areas):
            self._report("checking regions", index, len(areas))
            centre, *others = places_in(area)
            expected = self.finding(centre).signature
            differing = (place for place in others if self.finding(place).signature != expected)
            paths += [
                np.array([centre, place]) for place in [next(differing, None)] if place is not None
            ]
        return paths

    def _to_islands(self, areas: list[Any]) -> list[Array]:
        """Paths across places where an open gap's minimum closes, far from any known boundary."""
        import shapely

        paths: list[Array] = []
        for place, finding in list(self.findings.items()):
            home = [area for area in areas if shapely.contains_xy(area, *place)]
            first = finding.survey.plan.bands.first
            for features in finding.survey.found:
                if features.closes or not features.minima or not home:
                    continue
                cluster = features.gap.cluster.shifted(first - self.bands.first)
                starts = np.array([np.r_[low.x, place] for low in features.minima[:4]])
                found = minimise(self.bands, starts, cluster, self.boundaries.scales, 2 * LOCAL)
                ends = found.x[cluster.gap(found.energies) <= self.boundaries.scales.gap_tol, -2:]
                for end in ends[self.boundaries.distance(ends) > RESOLUTION]:
                    known = any(length(path.mean(axis=0) - end) < 2 * LOCAL for path in paths)
                    if shapely.contains_xy(home[0], *end) and not known:
                        paths += _across(end, place)
        return paths

    def _named(self, place: Array) -> str:
        values = zip(self.family.names, self.family.values(place), strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in values)

    def _report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)


def _across(end: Array, start: tuple[float, ...]) -> list[Array]:
    """A short path through the place where a descent met an island's shore, along the descent."""
    direction = (end - start) / (length(end - start) + np.finfo(float).tiny)
    return [np.clip(end + np.outer([-2 * LOCAL, 2 * LOCAL], direction), 0, 1)]
