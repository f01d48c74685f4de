"""Decides what a closed gap is: a cone, a degenerate point, or part of a manifold.

A cone with the least slope σ and the curvature Q is firm if σ² far exceeds gap_tol × Q. Anything
else is probed: for further bands that meet there, for linear growth, and for a way out along which
the gap stays closed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.hamiltonian.cells import Level
from diracfinder.manifolds.extent import closed_direction, is_filled_point
from diracfinder.manifolds.network import POINT, SHEET
from diracfinder.manifolds.sheets import FEW_SAMPLES, merged, sheet_through
from diracfinder.scales import (
    LEADING_ORDER,
    LOCAL,
    MARGIN,
    MAX_ROUNDS,
    NULL,
    SEEDS_AT_ONCE,
    SIMPLE_ERROR,
    SPACING,
)
from diracfinder.search.features import COMPACT, Features, Touching
from diracfinder.solvers.cone import rises_linearly, singular_directions, softest_direction
from diracfinder.solvers.deflation import widen
from diracfinder.solvers.newton import Runs, newton


def add_touchings(features: Features, runs: Runs) -> None:
    """Keep what is new among the runs whose gap closed, with all that is joined to it."""
    bands, gap = features.runner.bands, features.gap
    _add_closed(features, runs)
    for _ in range(MAX_ROUNDS):
        with features.guarded("probing round a line"):
            if (found := features.network.probe()) is None:
                return
            if len(found[0]):
                _add_closed(features, newton(bands, found[0], gap.cluster, gap.scales, found[1]))
    features.failures.append("tracing its lines to their ends failed")


def _add_closed(features: Features, runs: Runs) -> None:
    cluster, scales = features.gap.cluster, features.gap.scales
    # What lies just outside a box is followed too, and cut off when it is listed.
    is_near = features.gap.in_box(runs.x, SPACING / 2)
    runs = runs.take(is_near & (cluster.gap(runs.energies) <= scales.gap_tol))
    if not len(runs.x):
        return
    features.closes = True
    singular, right = singular_directions(cluster, runs.blocks)
    slope, isolation = singular[:, -1], cluster.isolation(runs.energies)
    alone = isolation > scales.gap_tol
    radius = np.minimum(2 * scales.gap_tol / (slope + 1e-300), COMPACT)
    curvature = features.gap.curvature + singular[:, 0] ** 2 / np.maximum(isolation, scales.gap_tol)
    firm = alone & (slope**2 > LEADING_ORDER * scales.gap_tol * (curvature + scales.width))
    fresh = np.flatnonzero(~features.near_points(runs.x))
    # Copies of one cone agree far better than its radius, so most go before any probing.
    boxes = Level(np.full(runs.x.shape[1], int(1 / max(radius.min() / 4, 1e-15))))
    fresh = fresh[boxes.one_per_cell(runs.x[fresh])]
    if len(unsure := fresh[alone[fresh] & ~firm[fresh]]):
        wider = scales._replace(gap_tol=MARGIN * scales.gap_tol)
        cone = runs.x[unsure], slope[unsure], right[unsure, -1]
        firm[unsure] = rises_linearly(features.runner.bands, *cone, cluster, wider)
    # Only a slope this small keeps the gap closed for long enough to make a line.
    on_line = fresh[alone[fresh] & ~firm[fresh] & (radius[fresh] == COMPACT)]
    if len(on_line) and runs.x.shape[1] > 1:
        with features.guarded("tracing a line"):
            fresh = np.setdiff1d(fresh, on_line[features.network.grow_regular(runs.x[on_line])])
    floors: dict[int, Array] = {}

    def floor_of(run: int) -> Array:
        """Where one needs its way down, those after it mostly do too, and go with it."""
        if run not in floors:
            rest = fresh[(fresh >= run) & ~firm[fresh]][:SEEDS_AT_ONCE]
            floors.update(zip(rest, features.floors(runs.x[rest]), strict=True))
        return floors[run]

    for run in fresh:
        state = runs.x[run], runs.energies[run], cluster, runs.blocks[run], runs.iterates(run)
        point = Touching(*state, float(radius[run]), True, True, right[run, -1])
        if not firm[run]:
            with features.guarded("examining a touching"):
                _add_unusual(features, point, partial(floor_of, int(run)))
        elif not features.near_points(point.x[None])[0] and not features.in_region(point.x):
            features.points.append(point)


def as_point(features: Features, x: Array) -> Touching:
    """The touching at x, which is known to be isolated."""
    bands, pair = features.runner.bands, features.gap.cluster
    (energies,), _, (slopes,) = bands.sample(x[None], pair.rows)
    point = Touching(
        x, energies, pair, slopes[..., pair.rows], x[None], SIMPLE_ERROR, True, True, x
    )
    _classify(features, point)
    return point


def _add_unusual(features: Features, point: Touching, floor: Callable[[], Array]) -> None:
    """Add a touching that is soft, or has more bands: as a point, or as what it lies on."""
    if twin := _exact_twin(features, point):
        point.radius, point.linear, point.firm = twin.radius, True, twin.firm
    elif features.is_known(origin := point.x):
        return
    else:
        _classify(features, point)
    if not point.linear:
        edges = features.network.edges
        on_slope = edges and features.drains(origin[None], edges, floor()[None])[0]
        if on_slope or (reach := _extend(features, origin)) is None:
            return
        point.radius = reach
    elif tip := _tip_of(features, point):
        _add_closed(features, tip)
        return
    if not features.near_points(point.x[None])[0]:
        features.points.append(point)


def _tip_of(features: Features, cone: Touching) -> Runs | None:
    """The run on to the cone's tip, if its own stopped short, in a wide closed set."""
    pair, scales = features.gap.cluster, features.gap.scales
    rounding = NULL * scales.width
    if cone.cluster != pair or pair.gap(cone.energies) <= rounding:
        return None
    run = newton(features.runner.bands, cone.x[None], pair, scales, cone.radius)
    return run if pair.gap(run.energies[0]) <= rounding else None


def _exact_twin(features: Features, point: Touching) -> Touching | None:
    """A known cone of the same bands, of which this touching is an exact image."""
    cones = [old for old in features.points if old.linear and old.cluster == point.cluster]
    if not cones:
        return None
    images = features.group.exact_part.images(point.x[None])
    apart = length(nearest_image(images - np.array([cone.x for cone in cones]))).min(axis=0)
    return next((c for c, far in zip(cones, apart, strict=True) if far <= c.radius / 4), None)


def _classify(features: Features, point: Touching) -> None:
    """Give the point all of its bands, and find whether they part linearly."""
    bands, pair, scales = features.runner.bands, features.gap.cluster, features.gap.scales
    # A soft pair is located too loosely for a steep band to be within gap_tol of it there.
    point.cluster, history = widen(bands, point.x, point.energies, pair, scales, point.radius)
    if point.cluster != pair:
        rows = point.cluster.rows
        (point.energies,), _, (slopes,) = bands.sample(history[-1:], rows)
        point.x, point.blocks = history[-1], slopes[..., rows]
        point.history = np.vstack([point.history[:-1], history])
    slope, point.soft_direction = softest_direction(point.cluster, pair, point.blocks)
    cone = point.x[None], np.array([slope]), point.soft_direction[None]
    level = max(scales.gap_tol, 2 * float(np.ptp(point.energies[point.cluster.rows])))
    point.linear, point.firm = (
        bool(rises_linearly(bands, *cone, pair, scales._replace(gap_tol=height))[0])
        for height in (level, max(level, MARGIN * scales.gap_tol))
    )
    if point.linear:
        point.radius = 2 * level / slope


def _extend(features: Features, x: Array) -> float | None:
    """Add the manifold through x; or, if there is none, return the radius of x's closed set."""
    bands, gap = features.runner.bands, features.gap
    if len(x) > 1:
        kind, place, size = features.network.examine(x)
    else:
        offset, size = closed_direction(bands, x, gap.cluster, gap)
        kind, place = POINT if offset is None else SHEET, x
    if kind == SHEET:
        sheet = sheet_through(bands, place, gap, size)
        if len(x) == 1 and np.ptp(sheet.x) <= 2 * LOCAL:
            return float(np.ptp(sheet.x))
        if len(x) > 1 and len(sheet.x) < FEW_SAMPLES:  # the probes only met lines, or a closed set
            return max(size, sheet.spacing)
        if len(x) > 1 and is_filled_point(bands, sheet, gap):
            return float(length(nearest_image(sheet.x - x)).max()) + sheet.spacing
        features.sheets = merged(features.sheets, sheet)
    return size if kind == POINT else None
