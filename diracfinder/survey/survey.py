"""One whole search of one model: plan, search, check the charges, prove, and describe."""

from dataclasses import dataclass

import numpy as np

from diracfinder.arrays import length, nearest_image
from diracfinder.bloch.large import bands_of
from diracfinder.bloch.zone import Zone
from diracfinder.classification.describe import (
    describe_manifold,
    describe_minima,
    describe_touchings,
)
from diracfinder.classification.records import Certificate, Manifold, Point
from diracfinder.errors import InputError
from diracfinder.features.findings import Features, Touching
from diracfinder.manifolds.sheets import whole_zone
from diracfinder.model.model import Model
from diracfinder.planning.options import Options
from diracfinder.planning.plan import Plan, make_plan
from diracfinder.search.refine import search
from diracfinder.survey.certificate import certificate_of
from diracfinder.survey.warnings import gap_warnings, imbalance, record_warnings
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources, Runner

# Where charges do not cancel, the search is repeated on a grid this much finer, whose cells line
# up with none of the first.
FINER_GRID = 1.7
# Positions are rounded to this many decimals for sorting, so that rounding cannot reorder rows.
SORTING_DECIMALS = 6


@dataclass(frozen=True)
class Survey:
    """The records of a search, with the working state that tracking goes on from."""

    plan: Plan
    found: list[Features]
    repeats: set[Touching]  # those of `found` that are reported under another gap
    points: list[Point]
    manifolds: list[Manifold]
    certificate: Certificate | None
    warnings: list[str]


def survey(
    model: Model, options: Options, resources: Resources, zone: Zone | None = None
) -> Survey:
    """Search `model`. A track passes its own `zone`, to keep one set of coordinates."""
    zone = zone or model.zone
    check_searchable(model.name, zone)
    hoppings = zone.restrict(model.table.hoppings)
    bands = bands_of(hoppings)
    with one_blas_thread(bands):
        plan = make_plan(bands, model.table, zone, options)
        runner = Runner(plan.bands, resources, list(vars(hoppings).values()))
        found = [Features(runner, gap) for gap in plan.gaps]
        search(runner, found, plan.grid)
        touchings = [describe_touchings(features, zone) for features in found]
        again = [f for f, points in zip(found, touchings, strict=True) if imbalance(f, points)]
        if again:
            search(runner, again, np.ceil(FINER_GRID * plan.grid).astype(int))
        certificate = (
            certificate_of(found, zone, plan, options.certify) if options.certify else None
        )
        if again or certificate:
            touchings = [describe_touchings(features, zone) for features in found]
        warnings = plan.warnings + [
            warning
            for features, points in zip(found, touchings, strict=True)
            for warning in gap_warnings(features, points)
        ]
        records = {
            point: record
            for features, points in zip(found, touchings, strict=True)
            for point, record in zip(features.points, points, strict=True)
        }
        repeats = _repeats(records)
        points = [record for point, record in records.items() if point not in repeats]
        points += [point for features in found for point in describe_minima(features, zone)]
        shapes = [(features, shape) for features in found for shape in features.manifolds]
        shapes += [(Features(runner, gap), whole_zone(plan.bands, gap)) for gap in plan.closed]
        manifolds = [describe_manifold(f, zone, shape) for f, shape in shapes if len(shape.x)]
    points.sort(key=lambda p: (p.kind == "avoided", p.occupied, *np.round(p.k, SORTING_DECIMALS)))
    manifolds.sort(key=lambda m: (m.occupied, *np.round(m.k.mean(axis=0), 2)))
    warnings += record_warnings(points, manifolds, certificate, zone)
    return Survey(plan, found, repeats, points, manifolds, certificate, warnings)


def check_searchable(name: str, zone: Zone) -> None:
    """Refuse a zone with no direction to search, or too many."""
    if zone.dimension == 0:
        raise InputError(f"{name}: nothing hops along any free axis, so the bands are constant.")
    if zone.dimension > 3:
        raise InputError(
            f"{name} has {zone.dimension} periodic axes; fix one with slice or --plane."
        )


def _repeats(records: dict[Touching, Point]) -> set[Touching]:
    """A point of three or more bands closes several gaps; all but the middle one repeat it."""
    shared = [point for point in records if point.cluster.size > 2]
    shared.sort(key=lambda p: abs(2 * p.cluster.split - p.cluster.start - p.cluster.stop))
    return {
        point
        for index, point in enumerate(shared)
        for other in shared[:index]
        if point.cluster.split != other.cluster.split
        and point.cluster.rows == other.cluster.rows
        and length(nearest_image(point.x - other.x)) <= point.radius + other.radius
    }
