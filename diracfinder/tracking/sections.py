"""The search at one place of a family, with what it shows that only an event can change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.classification.chern import chern_number
from diracfinder.search.features import Features
from diracfinder.search.options import Options
from diracfinder.survey import Survey, survey
from diracfinder.tracking.family import ModelFamily
from diracfinder.workers.runner import Resources


@dataclass(eq=False)
class Section:
    """One search."""

    place: Array  # (parameters,): u
    survey: Survey
    handedness: int | None  # of a 2D zone that is searched at every energy; else None

    @classmethod
    def of(
        cls, family: ModelFamily, place: Any, options: Options, resources: Resources
    ) -> "Section":
        """Search the family at this place."""
        zone = family.zone_at(place)
        found = survey(family.model(place), options, replace(resources, progress=None), zone)
        has_chern = zone.dimension == 2 and not options.energy
        return cls(np.atleast_1d(place), found, zone.handedness if has_chern else None)

    @property
    def u(self) -> float:
        """The place of a search along a track."""
        return float(self.place[0])

    @property
    def points(self) -> list[tuple[int, ...]]:
        """The bands of each isolated touching."""
        return sorted(point.bands for point in self.survey.points if point.kind != "avoided")

    @property
    def manifolds(self) -> list[tuple[tuple[int, ...], int]]:
        """The bands and the dimension of each line and surface."""
        return sorted((m.bands, m.dimension) for m in self.survey.manifolds)

    @property
    def is_firm(self) -> bool:
        """Whether no tolerance decides what touches."""
        cautions = [point.caution for point in self.survey.points if point.kind != "avoided"]
        return not any([*cautions, *(manifold.caution for manifold in self.survey.manifolds)])

    @cached_property
    def cherns(self) -> dict[int, int]:
        """In 2D, the Chern number below each gap that is open everywhere, if it converges."""
        bands, numbers = self.survey.plan.bands, {}
        for features in self.survey.found if self.handedness else ():
            if not features.closes:
                minima = np.reshape([minimum.x for minimum in features.minima], (-1, 2))
                split = features.gap.cluster.split
                if (number := chern_number(bands, split, minima)) is not None:
                    numbers[bands.first + split] = number * (self.handedness or 0)
        return numbers

    def of_gap(self, occupied: int) -> list[Features]:
        """What was found in this gap; nothing if it was not searched."""
        first = self.survey.plan.bands.first
        return [f for f in self.survey.found if first + f.gap.cluster.split == occupied]

    def chern(self, size: int) -> int | None:
        """That of an insulator with this many bands. Of several gaps, the middle one speaks."""
        opened = [self.survey.plan.bands.first + f.gap.cluster.split for f in self.survey.found]
        middle = min(opened, key=lambda occupied: abs(2 * occupied - size), default=0)
        return None if self.points or self.manifolds else self.cherns.get(middle)

    def agrees(self, other: "Section") -> bool:
        """Whether one could become the other with no event between them."""
        if self.manifolds != other.manifolds or self.points != other.points:
            return False
        return all(other.cherns.get(gap, number) == number for gap, number in self.cherns.items())
