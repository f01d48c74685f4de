"""One whole search of one model: plan, search, check the charges, prove, and describe."""

import re
from dataclasses import dataclass

import numpy as np

from diracfinder.arrays import length, nearest_image
from diracfinder.bloch.large import bands_of
from diracfinder.bloch.model import Model
from diracfinder.bloch.zone import Zone
from diracfinder.classification.describe import (
    describe_manifold,
    describe_minima,
    describe_touchings,
)
from diracfinder.classification.records import Certificate, Manifold, Point
from diracfinder.errors import InputError
from diracfinder.search.cells import spread
from diracfinder.search.features import Features, Touching
from diracfinder.search.options import Options
from diracfinder.search.plan import Plan, make_plan
from diracfinder.search.refine import search
from diracfinder.search.remote import one_blas_thread
from diracfinder.search.runner import Resources, Runner
from diracfinder.search.sheets import SHEET_STEP, whole_zone

# Where charges do not cancel, the search is repeated on a grid this much finer, whose cells line
# up with none of the first.
FINER_GRID = 1.7
# Places kept of the part of the zone that a proof left.
UNPROVEN_SAMPLES = 200
# A line runs along an axis if it strays from it by less than this, in reduced k.
STRAIGHT = 0.02
# Positions are rounded to this many decimals for sorting, so that rounding cannot reorder rows.
SORTING_DECIMALS = 6
_NUMBER = re.compile(r"\d[\d.]*(?:e[-+]\d+)?")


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
        again = [f for f, points in zip(found, touchings, strict=True) if _imbalance(f, points)]
        if again:
            search(runner, again, np.ceil(FINER_GRID * plan.grid).astype(int))
        certificate = _certify(found, zone, plan, options.certify) if options.certify else None
        if again or certificate:
            touchings = [describe_touchings(features, zone) for features in found]
        warnings = plan.warnings + [
            warning
            for features, points in zip(found, touchings, strict=True)
            for warning in _gap_warnings(features, points)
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
    warnings += _record_warnings(points, manifolds, certificate, zone)
    return Survey(plan, found, repeats, points, manifolds, certificate, warnings)


def check_searchable(name: str, zone: Zone) -> None:
    """Refuse a zone with no direction to search, or too many."""
    if zone.dimension == 0:
        raise InputError(f"{name}: nothing hops along any free axis, so the bands are constant.")
    if zone.dimension > 3:
        raise InputError(
            f"{name} has {zone.dimension} periodic axes; fix one with slice or --plane."
        )


def _imbalance(features: Features, points: list[Point]) -> int:
    """The net charge of a gap whose charges must cancel: surfaces and windows can hide some."""
    charges = [point.charge for point in points]
    hidden = any(shape.dimension[0] > 1 for shape in features.manifolds) or None in charges
    return 0 if hidden or np.isfinite(features.gap.window[0]) else sum(filter(None, charges))


def _certify(found: list[Features], zone: Zone, plan: Plan, certify: bool | int) -> Certificate:
    from diracfinder.search.proof import POINT_RADIUS, default_budget, prove

    budget = default_budget(plan.bands) if certify is True else certify
    proofs = []
    for index, features in enumerate(found):
        # Each gap may use up to twice its even share, and passes on what it does not need.
        proofs.append(
            prove(features, zone, plan.grid, min(budget, 2 * budget // (len(found) - index)))
        )
        budget -= proofs[-1].work
    left = np.concatenate([np.zeros((0, zone.dimension)), *(proof.left for proof in proofs)])
    return Certificate(
        complete=not len(left),
        radius=max(
            [POINT_RADIUS, *(proof.radius for proof in proofs), *_whole_zone_radius(plan, zone)]
        ),
        unresolved=min(1.0, float(sum(proof.share for proof in proofs))),
        unproven_k=zone.fold(zone.to_k(spread(left, UNPROVEN_SAMPLES))),
    )


def _whole_zone_radius(plan: Plan, zone: Zone) -> list[float]:
    """For a gap closed everywhere, the claim holds only as far as its samples cover the zone."""
    return [SHEET_STEP[zone.dimension] * float(length(zone.basis).sum())] if plan.closed else []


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


def _gap_warnings(features: Features, points: list[Point]) -> list[str]:
    gap = f"the gap with occupied={features.runner.bands.first + features.gap.cluster.split}"
    warnings = []
    if net := _imbalance(features, points):
        warnings.append(
            f"The charges in {gap} sum to {net:+d}, even after a second search. "
            + ("A nodal line may hold the rest, or a" if features.manifolds else "A")
            + " point is missing; try certify."
        )
    if features.unsearched:
        warnings.append(
            f"In {gap}, {features.unsearched:.2g} of the zone is so nearly closed that it was only "
            "sampled, and points may be missing. A larger gap_tol would report it as a manifold."
        )
    if features.unsettled:
        warnings.append(
            f"In {gap}, {features.unsettled} dips of the gap were not followed to a minimum, "
            "so avoided crossings may be missing."
        )
    return warnings


def _number_in(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def _record_warnings(
    points: list[Point], manifolds: list[Manifold], certificate: Certificate | None, zone: Zone
) -> list[str]:
    records: list[Point | Manifold] = [*points, *manifolds]
    # Cautions that differ only in their number are given once, with the largest.
    doubts: dict[tuple[str, str], list[str]] = {}
    for record in records:
        if record.caution:
            doubts.setdefault((record.label, _NUMBER.sub("", record.caution)), []).append(
                record.caution
            )
    warnings = [
        f"Not firm: {len(texts)} × {label}: {max(texts, key=_number_in)}."
        for (label, _), texts in doubts.items()
    ]
    for axis in zone.axes if zone.dimension == 3 else ():
        if any(
            line.closed and np.delete(np.ptp(line.k, axis=0), axis).max() < STRAIGHT
            for line in manifolds
            if line.dimension == 1 and np.ptp(line.k[:, axis]) > 0.5
        ):
            warnings.append(
                f"Lines run straight along k{axis + 1}, as in a layer with weak coupling to its "
                f"copies. For the 2D answer use --plane k{axis + 1}=0, or slice(k{axis + 1}=0)."
            )
    if zone.lattice is None:
        warnings.append(
            "No lattice is known, so k_cartesian and the velocities are undefined, the zone is "
            "drawn as a cube, and charges assume a right-handed cell. Give lattice= or --lattice."
        )
    if certificate and not certificate.complete:
        places = "; ".join(str(np.round(k, 3).tolist()) for k in spread(certificate.unproven_k, 4))
        warnings.append(
            f"The proof ran out of budget with {certificate.unresolved:.2g} of the zone unproven, "
            f"for example at k = {places}."
        )
    return warnings
