"""The search at one place of a family, with what it shows that only an event can change."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from diracfinder.classification.chern import chern_number
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import SPACING
from diracfinder.search.features import Features
from diracfinder.search.options import Options
from diracfinder.survey import Survey, survey
from diracfinder.tracking.family import ModelFamily
from diracfinder.workers.runner import Resources


class Section:
    """One search. It keeps its bands only until `features` has handed them on."""

    def __init__(
        self,
        family: ModelFamily,
        place: Any,
        options: Options,
        resources: Resources,
        summary: Callable[[Survey], str],
    ) -> None:
        """`summary` words what a search has found."""
        zone, model = family.zone_at(place), family.model(place)
        found = survey(model, options, replace(resources, progress=None), zone)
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
        self.diagonalizations = found.plan.bands.diagonalizations

    @property
    def u(self) -> float:
        """The place of a search along a track."""
        return float(self.place[0])

    def features(self) -> dict[int, Features]:
        """What was found in each gap, by its `occupied`. It is given once."""
        found, self.survey = self.survey.found if self.survey else [], None
        return {own.runner.bands.first + own.gap.cluster.split: own for own in found}

    def agrees(self, other: "Section") -> bool:
        """Whether one could become the other with no event between them."""
        if self.manifolds != other.manifolds or self.points != other.points:
            return False
        return all(other.cherns.get(gap, number) == number for gap, number in self.cherns.items())


def _cherns(found: Survey, zone: Zone) -> dict[int, int]:
    bands, numbers = found.plan.bands, {}
    for features in (own for own in found.found if not own.closes):
        minima = np.reshape([minimum.x for minimum in features.minima], (-1, 2))
        split = features.gap.cluster.split
        if (number := chern_number(bands, split, minima)) is not None:
            numbers[bands.first + split] = number * zone.handedness
    return numbers
