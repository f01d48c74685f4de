"""Decides what a closed gap is: a cone, a degenerate point, or part of a manifold."""

import numpy as np

from diracfinder.arrays import length, nearest_image
from diracfinder.features.findings import MODEST_CHANGE, Features, Touching
from diracfinder.iteration.cone import (
    rises_linearly,
    singular_directions,
    softest_direction,
)
from diracfinder.iteration.newton import Runs, newton
from diracfinder.manifolds.samples import Shape
from diracfinder.manifolds.shapes import COMPACT, examine, mirror_image

# A cone needs no probing if its curvature could matter only this far above gap_tol.
CLEARLY_LINEAR = 1e4


def add_touchings(features: Features, runs: Runs) -> None:
    cluster, scales = features.gap.cluster, features.gap.scales
    closed = cluster.gap(runs.energies) <= scales.gap_tol
    features.closes |= bool(closed.any())
    runs = runs.take(closed & features.gap.in_window(cluster.energy(runs.energies)))
    if not len(runs.x):
        return
    singular, right = singular_directions(cluster, runs.blocks)
    slope, isolation = singular[:, -1], cluster.isolation(runs.energies)
    alone = isolation > scales.gap_tol
    radius = np.minimum(2 * scales.gap_tol / (slope + 1e-300), COMPACT)
    curvature = features.gap.curvature + singular[:, 0] ** 2 / np.maximum(isolation, scales.gap_tol)
    firm = alone & (slope**2 > CLEARLY_LINEAR * scales.gap_tol * (curvature + scales.width))
    fresh = np.flatnonzero(~features.near_points(runs.x))
    # Copies of one cone agree far better than its radius, so most go before any probing.
    copies = np.rint(runs.x[fresh] % 1 / max(radius.min() / 4, 1e-15))
    fresh = fresh[np.sort(np.unique(copies, axis=0, return_index=True)[1])]
    if len(unsure := fresh[alone[fresh] & ~firm[fresh]]):
        wider = scales._replace(gap_tol=MODEST_CHANGE * scales.gap_tol)
        cone = runs.x[unsure], slope[unsure], right[unsure, -1]
        firm[unsure] = rises_linearly(features.runner.bands, *cone, cluster, wider)
    for run in fresh:
        state = runs.x[run], runs.energies[run], cluster, runs.blocks[run], runs.iterates(run)
        point = Touching(*state, float(radius[run]), True, True, right[run, -1])
        if (
            firm[run]
            and not features.near_points(point.x[None])[0]
            and not features.on_sheet(point.x)
        ):
            features.points.append(point)
        elif not firm[run] and not features.is_known(point.x):
            _add_unusual(features, point)


def _add_unusual(features: Features, point: Touching) -> None:
    """Add a touching that is soft, or has more bands: as a point, or as what it lies on."""
    bands, pair, scales = features.runner.bands, features.gap.cluster, features.gap.scales
    while (wider := point.cluster.widened(point.energies, scales.gap_tol)) != point.cluster:
        # The whole cluster has one best point, where noise leaves the pair many.
        run = newton(bands, point.x[None], wider, scales, point.radius)
        if pair.gap(run.energies[0]) > scales.gap_tol:
            run = newton(bands, point.x[None], wider, scales, 0.0)
        point.history = np.vstack([point.history[:-1], run.iterates(0)])
        point.x, point.energies = run.x[0], run.energies[0]
        point.cluster, point.blocks = wider, run.blocks[0]
        if features.is_known(point.x):
            return
    slope, point.soft_direction = softest_direction(point.cluster, pair, point.blocks)
    cone = point.x[None], np.array([slope]), point.soft_direction[None]
    level = max(scales.gap_tol, 2 * float(np.ptp(point.energies[point.cluster.rows])))
    point.linear, point.firm = (
        bool(rises_linearly(bands, *cone, pair, scales._replace(gap_tol=height))[0])
        for height in (level, max(level, MODEST_CHANGE * scales.gap_tol))
    )
    if point.linear:
        point.radius = 2 * level / slope
        features.points.append(point)
        return
    lines = [shape.x for shape in features.manifolds if shape.dimension[0] == 1]
    shape = features.runner.map(examine, Shape, (point.x[None],), features.gap, lines)
    is_line = shape.dimension[0] == 1 < len(point.x)
    if is_line and all(map(features.on_manifold, shape.x)):
        return  # where strands meet, a walk may leave its own for one that is known
    if shape.dimension[0]:
        features.manifolds.append(shape)
        if is_line:
            _add_mirror_image(features, shape)
        features.points = [
            old for old in features.points if old.firm or not features.on_manifold(old.x)
        ]
        if shape.dimension[0] > 1:
            features.manifolds = [old for old in features.manifolds if not _covered(old, shape)]
    else:
        point.radius = float(shape.radius[0])
        features.points.append(point)


def _add_mirror_image(features: Features, line: Shape) -> None:
    places = -line.x[np.arange(1, 8) * len(line.x) // 8]
    # Another line may cross it at some of these places, but must not run along it.
    if sum(features.on_manifold(x, within=0.0) for x in places) <= len(places) // 3 and (
        image := mirror_image(features.runner.bands, line, features.gap)
    ):
        features.manifolds.append(image)


def _covered(line: Shape, sheet: Shape) -> bool:
    """Whether a manifold found earlier is only a part of this sheet."""
    return line is not sheet and all(
        length(nearest_image(sheet.x - x)).min() <= 1.5 * sheet.radius[0] for x in line.x[::4]
    )
