"""One whole search of one model: plan, search, check the charges, prove, and describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from diracfinder.classification.describe_points import (
    describe_touchings,
)
from diracfinder.classification.listing import list_manifolds, list_points
from diracfinder.classification.orbits import Namer
from diracfinder.classification.records import Certificate, Junction, Manifold, Point
from diracfinder.classification.warnings import (
    caution_warnings,
    gap_warnings,
    imbalance,
    noise_hint,
    unresolved_warning,
    zone_warnings,
)
from diracfinder.errors import NUMERICAL_FAILURES, InputError
from diracfinder.hamiltonian.bands import WindowTooNarrow
from diracfinder.hamiltonian.large import bands_of
from diracfinder.hamiltonian.zone import Zone
from diracfinder.manifolds.sheets import whole_zone
from diracfinder.model import Model
from diracfinder.search.features import Features
from diracfinder.search.gap_choice import choose_gaps
from diracfinder.search.grid import first_grid
from diracfinder.search.options import Options
from diracfinder.search.plan import Plan, make_plan
from diracfinder.search.refine import search
from diracfinder.symmetry.detect import detect
from diracfinder.symmetry.group import Group
from diracfinder.workers.remote import one_blas_thread
from diracfinder.workers.runner import Resources, Runner

# Where charges do not cancel, the search is repeated on a grid this much finer, whose cells line
# up with none of the first.
FINER_GRID = 1.7
# Where more bands meet than a large cell's solver holds, it is widened by about this factor.
WIDER = 3


@dataclass(frozen=True)
class Survey:
    """The records of a search, with the working state that tracking goes on from."""

    plan: Plan
    found: list[Features]
    group: Group
    points: list[Point]
    manifolds: list[Manifold]
    junctions: list[Junction]
    certificate: Certificate | None
    warnings: list[str]
    zone: Zone


def survey(
    model: Model, options: Options, resources: Resources, zone: Zone | None = None
) -> Survey:
    """Search `model`. A track passes its own `zone`, to keep one set of coordinates.

    Its searches leave the places unnamed.
    """
    named, zone = zone is None, zone or model.zone
    check_searchable(model.name, zone)
    hoppings = zone.restrict(model.table.hoppings)
    bands, spare = bands_of(hoppings), 0
    with one_blas_thread(bands), _explained(model.name):
        grid = first_grid(bands, zone, options.grid)
        choice = choose_gaps(bands, model.table, zone, options, grid)
        while True:
            try:
                plan = make_plan(bands, model.table, zone, options, choice, grid, spare)
                runner = Runner(plan.bands, resources, list(vars(hoppings).values()))
                return _run(model, zone, options, plan, runner, named)
            except WindowTooNarrow:
                spare = WIDER * (spare + WIDER)


def _run(
    model: Model, zone: Zone, options: Options, plan: Plan, runner: Runner, named: bool
) -> Survey:
    table = model.table
    if options.symmetry and not zone.is_box and (gaps := plan.gaps + plan.closed):
        rows = slice(min(g.cluster.start for g in gaps), max(g.cluster.stop for g in gaps))
        group = detect(plan.bands, zone, rows, *plan.scales, table.is_noisy, table.operations)
    else:
        group = Group.trivial(zone)
    found = [Features(runner, gap, group) for gap in plan.gaps]
    describe = partial(describe_touchings, zone=zone)
    touchings = search(runner, found, plan.grid, describe)
    again = [n for n, features in enumerate(found) if imbalance(features, touchings[n])]
    finer = np.ceil(FINER_GRID * plan.grid).astype(int)
    repeated = search(runner, [found[n] for n in again], finer, describe, use_wedge=False)
    for n, points in zip(again, repeated, strict=True):
        touchings[n] = points
    regions = [Features(runner, g, group, sheets=whole_zone(plan.bands, g)) for g in plan.closed]
    certificate, warnings = None, list(plan.warnings)
    if options.certify:
        from diracfinder.classification.certificate import certificate_of

        certificate, doubts = certificate_of(found + regions, table, zone, plan, options.certify)
        warnings += doubts
        touchings = list(map(describe, found))
    namer = Namer(group, zone, named)
    points = list_points(found, touchings, namer, group.noise)
    manifolds, junctions = list_manifolds(found + regions, namer)
    for features, own in zip(found, touchings, strict=True):
        warnings += gap_warnings(features, own)
    warnings += unresolved_warning([*points, *manifolds], group.noise, table)
    warnings += caution_warnings([*points, *manifolds, *junctions])
    warnings += zone_warnings(manifolds, zone, table)
    if named and options.gap_tol is None and not table.fitted:
        warnings += noise_hint(points, plan.scales.width)
    return Survey(plan, found, group, points, manifolds, junctions, certificate, warnings, zone)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """A failure before any gap is under way leaves nothing to keep, and gets one line."""
    try:
        yield
    except NUMERICAL_FAILURES as error:
        raise InputError(f"{name}: the bands could not be computed. {error}") from error


def check_searchable(name: str, zone: Zone) -> None:
    """Refuse a zone with no direction to search, or too many."""
    if zone.dimension == 0:
        raise InputError(f"{name}: nothing hops along any free axis, so the bands are constant.")
    if zone.dimension > 3:
        raise InputError(
            f"{name} has {zone.dimension} periodic axes; fix one with slice or --plane."
        )
