"""The search at one place of a family, with what it shows that only an event can change."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from diracfinder.errors import InputError
from diracfinder.explanation.invariants import OpenGap, invariants_of
from diracfinder.explanation.wilson import chern_number
from diracfinder.hamiltonian.zone import Zone
from diracfinder.model import Model
from diracfinder.scales import SPACING
from diracfinder.search.features import Features
from diracfinder.search.options import Options
from diracfinder.survey import Survey, survey
from diracfinder.tracking.family import ModelFamily
from diracfinder.workers.processes import Job, shared_out
from diracfinder.workers.runner import Resources


class Searcher:
    """Makes the searches of one family. `summary` words what a search has found."""

    def __init__(
        self, family: ModelFamily, resources: Resources, summary: Callable[[Survey], str]
    ) -> None:
        self.family, self.resources, self.summary = family, resources, summary

    def sections(self, asked: Sequence[tuple[Any, Options]]) -> Iterator["Section | InputError"]:
        """For each place and options, in order. Whole searches go to the workers."""
        resources = replace(self.resources, progress=None)
        # A checkpoint keeps the small tasks of each search, so those are shared out instead.
        is_shared = resources.journal is None and len(asked) > 1
        is_small = self.family.share_of_searches == 1 and resources.journal is None
        own = Resources() if is_shared or is_small else resources
        jobs = [_Search(self, place, options, own) for place, options in asked]
        workers = (resources.processes, resources.executor) if is_shared else (None, None)
        return shared_out(jobs, *workers)


@dataclass
class _Search(Job):
    searcher: Searcher
    place: Any
    options: Options
    resources: Resources

    def here(self) -> "Section | InputError":
        return self._section(survey)

    def elsewhere(self, executor: Executor) -> Callable[[], "Section | InputError"]:
        section = self._section(lambda *arguments: executor.submit(survey, *arguments).result())
        return lambda: section

    def _section(self, search: Callable[..., Survey]) -> "Section | InputError":
        family = self.searcher.family
        try:
            zone, model = family.zone_at(self.place), family.model(self.place)
            found = search(model, self.options, self.resources, zone)
        except InputError as error:
            return error
        return Section(family, self.place, model, self.options, found, self.searcher.summary)


class Section:
    """One search. It keeps its bands only until `features` has handed them on."""

    def __init__(
        self,
        family: ModelFamily,
        place: Any,
        model: Model,
        options: Options,
        found: Survey,
        summary: Callable[[Survey], str],
    ) -> None:
        zone = found.zone
        touchings = [point for point in found.points if point.kind != "avoided"]
        self.place = np.atleast_1d(place)
        self.survey: Survey | None = found
        self.summary, self.warnings, self.group = summary(found), found.warnings, found.group
        self.k = np.reshape([point.k for point in touchings], (-1, model.dimension))
        self.points = sorted(point.bands for point in touchings)
        self.manifolds = sorted((m.bands, m.dimension) for m in found.manifolds)
        # No tolerance decides what touches.
        self.is_firm = not any(
            [*(p.caution for p in touchings), *(m.caution for m in found.manifolds)]
        )
        # In 2D, the Chern number below each gap that is open everywhere, if it converges.
        is_torus = zone.dimension == 2 and not zone.is_box
        self.cherns = _cherns(found, zone) if is_torus and not options.energy else {}
        self.reaches_wall = any(
            not own.gap.in_box(x, -SPACING).all() for own in found.found for x in own.manifolds
        )
        # That of an insulator. Of several gaps, the middle one speaks.
        gaps = [found.plan.bands.first + features.gap.cluster.split for features in found.found]
        middle = min(gaps, key=lambda occupied: abs(2 * occupied - model.size), default=0)
        self.chern = None if self.points or self.manifolds else self.cherns.get(middle)
        self.family, self.open_gap = family, OpenGap.among(found.found, model.table, zone)
        self.diagonalizations = found.plan.bands.diagonalizations

    @property
    def u(self) -> float:
        """The place of a search along a track."""
        return float(self.place[0])

    @cached_property
    def invariants(self) -> dict[str, Any]:
        """Those of the gap that speaks for the others, if it is open."""
        if (gap := self.open_gap) is None:
            return {}
        chern = self.cherns.get(gap.occupied)
        if chern is not None and gap.occupied % 2:  # nothing else is defined, so no model is built
            return {"chern": chern}
        table = self.family.model(self.place).table
        return invariants_of(table, self.family.zone_at(self.place), gap, chern)

    def features(self) -> dict[int, Features]:
        """What was found in each gap, by its `occupied`. It is given once."""
        found, self.survey = self.survey.found if self.survey else [], None
        return {own.runner.bands.first + own.gap.cluster.split: own for own in found}

    def agrees(self, other: "Section") -> bool:
        """Whether one could become the other with no event between them."""
        if self.manifolds != other.manifolds or self.points != other.points:
            return False
        pairs: list[Any] = [(self.cherns, other.cherns)]
        if self.family.zone.dimension < 3:  # in 3D they cost more than the search itself
            pairs.append((self.invariants, other.invariants))
        return all(two.get(key, one[key]) == one[key] for one, two in pairs for key in one)


def _cherns(found: Survey, zone: Zone) -> dict[int, int]:
    bands, numbers = found.plan.bands, {}
    for features in (own for own in found.found if not own.closes):
        minima = np.reshape([minimum.x for minimum in features.minima], (-1, 2))
        split = features.gap.cluster.split
        if (number := chern_number(bands, split, np.zeros(2), np.eye(2), minima)) is not None:
            numbers[bands.first + split] = number * zone.handedness
    return numbers
