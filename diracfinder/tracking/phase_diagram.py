"""One whole diagram: searches give events, those give boundaries, and searches check the areas.

Every search sends seeds towards its nearest events. All the searches in one area must agree. Where
two do not, the way between them is bisected, and the searches close in on the boundary that was
missed until their seeds reach it. What still disagrees after that is marked as unknown.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from diracfinder.arrays import Array, generic_points, length
from diracfinder.errors import InputError
from diracfinder.manifolds.extent import all_round
from diracfinder.scales import (
    LADDER,
    LEADING_ORDER,
    LOCAL,
    MAX_ROUNDS,
    RESOLUTION,
    SEEDS_AT_ONCE,
    SIMPLE_ERROR,
    SPACING,
)
from diracfinder.search.options import Options
from diracfinder.search.validation import snapped
from diracfinder.solvers.continuation import END_STEP
from diracfinder.solvers.minimiser import minimise
from diracfinder.survey import Survey, check_searchable
from diracfinder.tracking.areas import areas_between, known_parts, places_in, rings_of
from diracfinder.tracking.boundaries import Boundaries, Curve
from diracfinder.tracking.diagram_records import UNKNOWN, Boundary, Closing, Region
from diracfinder.tracking.event_solver import EventSolver
from diracfinder.tracking.family import ModelFamily
from diracfinder.tracking.family_bands import family_bands, gap_in_family
from diracfinder.tracking.pieces import AT_WALL
from diracfinder.tracking.sections import Searcher, Section
from diracfinder.tracking.walls import WallSolvers
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources

# The first searches lie at these shares of each range, which avoid its round values. Each is moved
# a little, off any diagonal.
FIRST_PLACES = (0.0137, 0.2613, 0.5083, 0.7429, 0.9771)


@dataclass
class Mapped:
    """The records of a diagram, with the search that fixed its tolerances."""

    first: Survey
    boundaries: list[Boundary]
    regions: list[Region]
    closings: list[Closing]
    warnings: list[str]
    diagonalizations: int


def map_phases(
    family: ModelFamily, options: Options, resources: Resources, summary: Callable[[Survey], str]
) -> Mapped:
    """The diagram. `summary` words what a search has found."""
    check_searchable(family.samples[0].name, family.zone)
    mapper = _Mapper(family, options, resources, summary)
    with one_blas_thread(mapper.first.plan.bands):
        regions = [region for area in mapper.run() for region in mapper.regions(area)]
    curves = sorted(
        mapper.boundaries.curves, key=lambda c: tuple(c.x[:, -2:].mean(axis=0).round(3))
    )
    records = [mapper.boundary(curve) for curve in curves if curve.kind != AT_WALL]
    closings = [
        Closing(b.values[0], b.k[0], float(b.energy[0]), b.occupied, b.label)
        for b in records
        if len(b.k) == 1
    ]
    spent = mapper.bands.diagonalizations
    spent += sum(section.diagonalizations for section in mapper.sections.values())
    boundaries, warnings = (
        [b for b in records if len(b.k) > 1],
        list(dict.fromkeys(mapper.warnings)),
    )
    return Mapped(mapper.first, boundaries, regions, closings, warnings, spent)


def _has_left(runs: Array, x: Array, move: Array, to_bottom: Array) -> Array:
    """Which descents are beyond the ranges, and still going away from them."""
    now, after = (np.abs(place[:, -2:] - 0.5).max(axis=1) for place in (x, x + move))
    return (now > 0.5 + 2 * LOCAL) & (after > now)


class _Mapper:
    def __init__(
        self,
        family: ModelFamily,
        options: Options,
        resources: Resources,
        summary: Callable[[Survey], str],
    ) -> None:
        self.family, self.resources = family, resources
        self.searcher, self.options = Searcher(family, resources, summary), options
        self.warnings: list[str] = []
        self.solvers: dict[int, EventSolver] = {}
        self.walls: dict[int, WallSolvers] = {}
        self._descents: dict[int, list[Array]] = defaultdict(list)
        (first,) = self._searched(generic_points(1, 2))
        assert first.survey
        self.first, self.sections = first.survey, {tuple(first.place.tolist()): first}
        self.bands, self.boundaries = family_bands(family, self.first.plan.bands), Boundaries()
        self.bands.progress, self.share = resources.progress, family.share_of_searches
        self._take_seeds(first)

    def run(self) -> list[Any]:
        """The areas, once further searches find no further boundary."""
        places = np.array(
            list(itertools.product(FIRST_PLACES[:: 1 if self.share > 0.5 else 2], repeat=2))
        )
        self.search(places + SPACING * generic_points(len(places), 2))
        self._solve()
        for _ in range(MAX_ROUNDS):
            areas = areas_between(self.boundaries.curves)
            self.search(np.vstack([self._round_ends(), *(places_in(a, self.share) for a in areas)]))
            if not (self._solve() or any(map(self._bisect, areas))):
                break
        return areas

    def search(self, places: Array) -> None:
        """Add the searches at these (u, v)."""
        fresh = [
            key for key in dict.fromkeys(map(tuple, places.tolist())) if key not in self.sections
        ]
        for key, section in zip(fresh, self._searched(np.array(fresh)), strict=True):
            self.sections[key] = section
            self._take_seeds(section)
            if progress := self.resources.progress:
                done = len(self.sections)
                progress("searching the plane", done, max(done + 1, 2 * len(FIRST_PLACES) ** 2))

    def section(self, place: Array) -> Section:
        """The search at (u, v)."""
        self.search(place[None])
        return self.sections[tuple(place.tolist())]

    def _searched(self, places: Array) -> Iterator[Section]:
        for section in self.searcher.sections([(place, self.options) for place in places]):
            if isinstance(section, InputError):
                raise section
            yield section

    def regions(self, area: Any) -> list[Region]:
        """The record of an area; or, if its searches disagree, of its known and unknown parts."""

        def record(part: Any, section: Section | None) -> Region:
            place, outline = places_in(part)[0], tuple(map(self.family.values, rings_of(part)))
            if section is None:
                return Region(self.family.values(place), UNKNOWN, None, None, outline)
            self.warnings += section.warnings
            facts = section.summary, len(section.points), section.chern
            return Region(self.family.values(place), *facts, outline, section.invariants)

        if not (pair := self._disagreement(area)):
            return [record(area, self.section(places_in(area)[0]))]
        self.warnings.append(
            f"The searches at {self._named(pair[0].place)} and at {self._named(pair[1].place)} "
            "disagree, and no boundary was found between them. That part is marked as unknown."
        )
        self.search(places_in(area, LADDER * self.share))
        inside = self._inside(area)
        kinds = [next(n for n, other in enumerate(inside) if other.agrees(one)) for one in inside]
        known, unknown = known_parts(area, np.array([one.place for one in inside]), kinds)
        return [record(part, inside[n]) for part, n in known] + [record(p, None) for p in unknown]

    def boundary(self, curve: Curve) -> Boundary:
        """The record of a curve."""
        cluster, middle = curve.system.cluster, len(curve.x) // 2
        k = self.family.zone.to_k(snapped(curve.x[:, :-2], SIMPLE_ERROR))
        return Boundary(
            curve.kind,
            self.family.values(curve.x[:, -2:]),
            k + self.family.zone_at(curve.x[middle, -2:]).folding(k[middle, None]),
            cluster.energy(curve.energies) + self.bands.offset,
            self.bands.first + cluster.split,
            curve.label,
        )

    def _take_seeds(self, section: Section) -> None:
        for features in section.features().values():
            gap = gap_in_family(features, self.bands, self.first.plan.scales)
            if gap.cluster.start >= 0 and gap.cluster.stop <= self.bands.like.count:
                solver = self.solvers.setdefault(gap.cluster.split, EventSolver(self.bands, gap))
                solver.seed_from(features, section.place)
                if self.family.zone.is_box:
                    walls = self.walls.setdefault(gap.cluster.split, WallSolvers(self.bands, gap))
                    walls.seed_from(features, section.place)
                lowest = sorted(features.minima, key=lambda m: features.gap.cluster.gap(m.energies))
                x = features.group.exact_part.leaders(
                    np.reshape([m.x for m in lowest], (-1, solver.size))
                )
                self._descents[gap.cluster.split] += [
                    np.r_[k, section.place] for k in x[:SEEDS_AT_ONCE]
                ]

    def _solve(self) -> bool:
        """Follow the events to which the newest searches lead. Returns whether any was new."""
        known, descents, self._descents = (
            len(self.boundaries.curves),
            self._descents,
            defaultdict(list),
        )
        for split, solver in self.solvers.items():
            cluster, scales = solver.gap.cluster, solver.gap.scales
            if descents[split]:
                starts = np.array(descents[split])
                ends = minimise(self.bands, starts, cluster, scales, 2 * LOCAL, abandon=_has_left)
                # A gap that closes as a high power is approached only slowly.
                for x in ends.x[cluster.gap(ends.energies) <= LEADING_ORDER * scales.gap_tol]:
                    solver.seed_at(x)
            for root in solver.roots():
                self.boundaries.add(solver, root)
        for solver in (own for walls in self.walls.values() for own in walls.solvers.values()):
            for root in solver.roots():
                self.boundaries.add(solver, root)
        return len(self.boundaries.curves) > known

    def _round_ends(self) -> Array:
        """Places round each end of a boundary that meets no other, where one is likely missing."""
        curves, places = self.boundaries.curves, [np.zeros((0, 2))]
        for curve in curves:
            for end in curve.loose_ends:
                others = (c.distances(end[None])[0] for c in curves if c is not curve)
                if min(others, default=1) > RESOLUTION:
                    places.append(end + LOCAL * all_round(2))
        inside = np.vstack(places)
        return inside[np.abs(inside - 0.5).max(axis=1) < 0.5]

    def _inside(self, area: Any) -> list[Section]:
        """The searches in an area, but for those so near its rim that its chords could mislead."""
        import shapely

        sections = list(self.sections.values())
        places = np.array([section.place for section in sections])
        inside = shapely.contains_xy(area, *places.T) & (
            self.boundaries.distances(places) > END_STEP
        )
        return list(itertools.compress(sections, inside))

    def _disagreement(self, area: Any) -> tuple[Section, Section] | None:
        """The nearest two searches in an area that disagree."""
        pairs = [
            pair
            for pair in itertools.combinations(self._inside(area), 2)
            if not pair[0].agrees(pair[1])
        ]
        return min(
            pairs, key=lambda pair: float(length(pair[0].place - pair[1].place)), default=None
        )

    def _bisect(self, area: Any) -> bool:
        """Close in on a disagreement in an area. Returns whether that found a boundary."""
        while pair := self._disagreement(area):
            # Off centre, since the very middle often has a symmetry that the rest lacks.
            way, count = pair[1].place - pair[0].place, len(self._inside(area))
            if length(way) < RESOLUTION or not (pair[0].is_firm or pair[1].is_firm):
                break
            self.section(pair[0].place + way * (0.5 + SPACING))
            if self._solve():
                return True
            if len(self._inside(area)) == count:  # the way leads out of the area
                break
        return False

    def _named(self, place: Array) -> str:
        values = zip(self.family.names, self.family.values(place), strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in values)
