"""Sorts what was found into classes of partners, and notes where partners disagree."""

from dataclasses import replace

import numpy as np

from diracfinder.arrays import Array, length, nearest_image, spread, uneven_shares
from diracfinder.classification.records import Point
from diracfinder.hamiltonian.neighbourhoods import nearest_distances
from diracfinder.hamiltonian.zone import Zone
from diracfinder.manifolds.graph import nodes_at, passing_near
from diracfinder.scales import SPACING
from diracfinder.search.features import Features
from diracfinder.search.minima import listed_minima
from diracfinder.solvers.cone import singular_directions
from diracfinder.solvers.continuation import offsets_from
from diracfinder.symmetry.group import Group, classes_of
from diracfinder.symmetry.places import location

UNRESOLVED = "the fit cannot resolve it"


class Namer:
    """Gives the places their names, if names are wanted."""

    def __init__(self, group: Group, zone: Zone, wanted: bool) -> None:
        self.group, self.zone, self.wanted = group, zone, wanted and not zone.is_box

    def of_classes(self, x: Array, partners: Array, classes: Array) -> list[str | None]:
        """For each of the points x, the location of its class."""
        names = {n: self.of(x[n], partners[:, n] == n) for n in set(classes.tolist())}
        return [names[n] for n in classes.tolist()]

    def of(self, x: Array, keeping: Array) -> str | None:
        """The location of x, which the operations marked in `keeping` leave in place."""
        return (
            location(x, self.group.subset(keeping), self.group, self.zone) if self.wanted else None
        )

    def of_line(self, x: Array) -> str | None:
        """The symmetry element that holds the whole line."""
        places = _places_on(x)
        moved = length(nearest_image(self.group.images(places) - places)).max(axis=1)
        return self.of(places[0], moved <= min(self.group.match, SPACING))


def points_by_class(
    features: Features, records: list[Point], namer: Namer, noise: float
) -> list[Point]:
    """The records of a gap's touchings and then its minima, with their classes and doubts.

    `orbit` numbers the classes within this gap only.
    """
    found = [*features.points, *listed_minima(features)]
    if not found:
        return []
    x, group = np.array([item.x for item in found]), features.group  # type: ignore[attr-defined]
    partners = group.partners(x, np.array([getattr(item, "radius", 0.0) for item in found]))
    verdicts = [(r.label, r.multiplicity, abs(r.charge or 0)) for r in records]
    verdict = np.array([verdicts.index(own) for own in verdicts])
    agree = (partners >= 0) & (verdict[partners] == verdict)
    classes = classes_of(np.where(agree, partners, -1))
    doubtful = np.zeros(len(found), bool)
    if noise > features.gap.scales.gap_tol / 10:
        doubtful = ~agree.all(axis=0) & ~np.array([getattr(m, "extended", False) for m in found])
        doubtful |= _heights(features, records) < noise
        doubtful = np.isin(classes, classes[doubtful])
    return [
        replace(
            record,
            orbit=int(number),
            location=name,
            caution="; ".join(filter(None, [UNRESOLVED * bool(doubt), record.caution])) or None,
        )
        for record, number, name, doubt in zip(
            records, classes, namer.of_classes(x, partners, classes), doubtful, strict=True
        )
    ]


def _heights(features: Features, records: list[Point]) -> Array:
    """The gap that noise must overcome to remove each: its own, or that towards its neighbour."""
    heights = np.array([record.gap for record in records])
    x = np.array([point.x for point in features.points])
    for index, point in enumerate(features.points):
        nearest = length(nearest_image(np.delete(x, index, axis=0) - point.x)).min(initial=1.0)
        slope = singular_directions(point.cluster, point.blocks[None])[0][0, -1]
        heights[index] = slope * nearest / 4 if point.linear else np.inf
    return heights


def _places_on(x: Array) -> Array:
    return x[nodes_at(x, uneven_shares(3))]


def line_partners(group: Group, lines: list[Array]) -> Array:
    """(operations, lines): the line that holds each one's image, or -1."""
    if not lines:
        return np.zeros((len(group), 0), int)
    images = group.images(np.vstack([_places_on(x) for x in lines])).reshape(-1, lines[0].shape[1])
    apart = np.full((len(lines), len(images)), np.inf)
    for row, x, near in zip(
        apart, lines, passing_near(lines, images, group.match, True), strict=True
    ):
        row[near] = length(offsets_from(x, images[near])[0])
    apart = apart.reshape(len(lines), len(group), len(lines), -1).max(axis=-1)
    return np.where(apart.min(axis=0) <= max(group.match, SPACING / 10), apart.argmin(axis=0), -1)


def sheet_partners(group: Group, sheets: list[tuple[Array, float]]) -> Array:
    """The same for samples of sheets, each with their spacing."""
    partners = np.full((len(group), len(sheets)), -1)
    for index, (x, spacing) in enumerate(sheets):
        images = group.images(spread(x, 5)).reshape(-1, x.shape[1])
        for other, (samples, _) in enumerate(sheets):
            near = nearest_distances(samples, images).reshape(len(group), -1) <= 1.5 * spacing
            partners[near.all(axis=1), index] = other
    return partners
