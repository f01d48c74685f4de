"""Puts the findings of all gaps into one list of each kind, in which a touching stands once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.classification.describe_lines import (
    describe_junction,
    describe_line,
    describe_sheet,
    with_links,
)
from diracfinder.classification.describe_points import describe_minima
from diracfinder.classification.orbits import (
    UNRESOLVED,
    Namer,
    line_partners,
    points_by_class,
    sheet_partners,
)
from diracfinder.classification.records import Junction, Manifold, Point
from diracfinder.manifolds.graph import Vertex
from diracfinder.manifolds.lines import lines_of
from diracfinder.manifolds.sheets import in_window
from diracfinder.scales import SPACING
from diracfinder.search.features import Features
from diracfinder.solvers.continuation import offsets_from
from diracfinder.symmetry.group import classes_of

# Positions are rounded to this many decimals for sorting, so that rounding cannot reorder rows.
SORTING_DECIMALS = 6


class _Listed(NamedTuple):
    """A manifold's record, with the junctions on it."""

    record: Manifold
    features: Features
    vertices: list[Vertex]


def list_points(
    found: list[Features], touchings: list[list[Point]], namer: Namer, noise: float
) -> list[Point]:
    """Touchings, then avoided crossings. `touchings` has the records of each gap's points."""
    points, radii = list[Point](), list[float]()
    for features, own in zip(found, touchings, strict=True):
        records = own + describe_minima(features, namer.zone)
        points += points_by_class(features, records, namer, noise)
        radii += [point.radius for point in features.points] + [0.0] * (len(records) - len(own))
    # A point of three or more bands closes several gaps, and is listed under the middle one.
    shared = [n for n, point in enumerate(points) if point.multiplicity > 2 and radii[n]]
    shared.sort(key=lambda n: _off_middle(points[n]))
    stretch, repeats = (
        float(np.linalg.norm(namer.zone.basis / namer.zone.units, 2)) if shared else 0.0,
        set(),
    )
    for place, n in enumerate(shared):
        for m in shared[:place]:
            if points[n].bands == points[m].bands and points[n].occupied != points[m].occupied:
                apart = namer.zone.distance(points[n].k - points[m].k)
                repeats |= {n} if apart <= stretch * (radii[n] + radii[m]) else set()
    points = [point for n, point in enumerate(points) if n not in repeats]
    points.sort(
        key=lambda p: (
            p.kind == "avoided",
            p.occupied,
            *np.round(p.k / namer.zone.units, SORTING_DECIMALS),
        )
    )
    return _renumbered(points, [(point.occupied, point.orbit) for point in points])


def list_manifolds(found: list[Features], namer: Namer) -> tuple[list[Manifold], list[Junction]]:
    """Lines, surfaces and regions, and the junctions of the lines."""
    if not any(features.manifolds for features in found):
        return [], []
    listed = [item for features in found for item in _of_gap(features, namer)]
    kept: list[_Listed] = []
    for item in sorted(listed, key=lambda item: _off_middle(item.record)):
        if not any(_repeats(item.record, other.record, namer.zone.units) for other in kept):
            kept.append(item)
    kept.sort(
        key=lambda item: (
            item.record.occupied,
            *np.round(item.record.k.mean(axis=0) / namer.zone.units, 2),
        )
    )
    manifolds = [item.record for item in kept]
    manifolds = _renumbered(manifolds, [(m.occupied, m.dimension, m.orbit) for m in manifolds])
    junctions = _junctions(kept, namer)
    return with_links(manifolds, junctions, namer.zone), junctions


def _of_gap(features: Features, namer: Namer) -> list[_Listed]:
    group, zone, listed = features.group, namer.zone, list[_Listed]()
    with features.guarded("joining its lines"):
        lines = lines_of(features.network)
        partners = line_partners(group, [line.x for line in lines])
        firsts, twins = classes_of(partners), classes_of(partners[group.are_exact])
        for index, (line, first) in enumerate(zip(lines, firsts.tolist(), strict=True)):
            twin = listed[twins[index]].record if twins[index] < index else None
            record = describe_line(features, zone, line, twin)
            name = listed[first].record.location if first < index else namer.of_line(line.x)
            record = replace(record, orbit=first, location=name)
            if not (group.is_exact or twin) and (partners[:, index] < 0).any():
                record = replace(
                    record, caution="; ".join(filter(None, [UNRESOLVED, record.caution]))
                )
            # Where a line only pierces a surface, no lines meet.
            vertices = [
                vertex
                for vertex in line.vertices
                if vertex.cluster != line.edges[0].cluster
                or not any(sheet.holds(vertex.x[None])[0] for sheet in features.sheets)
            ]
            listed.append(_Listed(record, features, vertices))
    sheets = [part for sheet in features.sheets for part in in_window(sheet, features.gap)]
    classes = classes_of(sheet_partners(group, [(sheet.x, sheet.spacing) for sheet in sheets]))
    for sheet, first in zip(sheets, classes.tolist(), strict=True):
        record = replace(describe_sheet(features, zone, sheet), orbit=first)
        listed.append(_Listed(record, features, []))
    return listed


def _junctions(listed: list[_Listed], namer: Namer) -> list[Junction]:
    """One junction for each place and set of bands, with its lines from every gap."""
    members: list[tuple[Vertex, Features, list[int]]] = []
    for index, item in enumerate(listed):
        for vertex in (v for v in item.vertices if item.features.gap.in_box(v.x)):
            for known, _, lines in members:
                apart = length(nearest_image(known.x - vertex.x))
                if (
                    known.cluster.rows == vertex.cluster.rows
                    and apart <= known.radius + vertex.radius
                ):
                    lines += [index] * (index not in lines)
                    break
            else:
                members.append((vertex, item.features, [index]))
    junctions, keys = [], []
    for rows in {(vertex.cluster.start, vertex.cluster.stop): 0 for vertex, _, _ in members}:
        own = [member for member in members if member[0].cluster.rows == slice(*rows)]
        x = np.array([vertex.x for vertex, _, _ in own])
        partners = namer.group.partners(x)
        classes = classes_of(partners)
        for (vertex, features, lines), first, name in zip(
            own, classes.tolist(), namer.of_classes(x, partners, classes), strict=True
        ):
            narrowest = min(len(listed[index].record.bands) for index in lines)
            record = describe_junction(features, namer.zone, vertex, narrowest)
            junctions.append(replace(record, lines=tuple(lines), location=name))
            keys.append((rows, first))
    order = sorted(
        range(len(junctions)),
        key=lambda n: (junctions[n].bands, *np.round(junctions[n].k, SORTING_DECIMALS)),
    )
    return _renumbered([junctions[n] for n in order], [keys[n] for n in order])


def _off_middle(record: Point | Manifold) -> int:
    return abs(2 * record.occupied - record.bands[0] - record.bands[-1] - 1)


def _repeats(line: Manifold, other: Manifold, units: Array) -> bool:
    """Whether a line of three or more bands is another's, met from a second gap."""
    if line.dimension != 1 or line.bands != other.bands or line.occupied == other.occupied:
        return False
    return (
        other.dimension == 1
        and length(offsets_from(other.k / units, line.k / units)[0]).max() < SPACING
    )


def _renumbered(records: list[Any], keys: Sequence[Any]) -> list[Any]:
    """With the classes numbered from 0, in the order in which they first appear."""
    numbers: dict[Any, int] = {}
    orbits = [numbers.setdefault(key, len(numbers)) for key in keys]
    return [
        record if record.orbit == orbit else replace(record, orbit=orbit)
        for record, orbit in zip(records, orbits, strict=True)
    ]
