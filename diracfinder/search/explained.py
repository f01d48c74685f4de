"""Which cells need no halving, because what is already known accounts for their low gap."""

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.bloch.cells import Level, is_near, pooled
from diracfinder.features.findings import COMPACT, Features
from diracfinder.manifolds.graph import LINE_STEP

# A cell that reaches farther than this from its centre may hold more than the line through it.
LARGEST_ON_LINE = 3 * LINE_STEP
# A sheet has no sample where a line pierces it. Cells near it that are still in doubt at this share
# of its spacing lie in such a hole.
IN_A_HOLE = 1 / 64
# Cells that crowd round a degenerate point in these numbers mean a flat touching (cubic or
# higher), whose neighbourhood no linear model will ever clear.
CROWD = 3_000
# The slopes of a flat touching reach this many times as far as its blur.
SLOPES = 5.0


def on_manifolds(
    features: Features, level: Level, centres: Array, landings: Array, rank: Array
) -> Array:
    """Which cells hold nothing but a known manifold, or lie too near one to tell."""
    explained = np.zeros(len(centres), bool)
    size, dimension = float(length(level.half)), len(level.grid)
    if not len(centres):
        return explained
    # A small ring is sampled more finely, and hides less.
    parts = [
        (edge.x, min(LINE_STEP, edge.spacing), edge.thickness) for edge in features.network.edges
    ]

    def explain(tested: Array, x: Array, samples: Array, distance: float) -> None:
        if len(rest := np.flatnonzero(tested & ~explained)):
            explained[rest] = is_near(samples, x[rest], distance)

    widths = [(x, max(spacing, thickness)) for x, spacing, thickness in parts]
    for samples, distance in pooled(widths + [(s.x, s.spacing) for s in features.sheets]):
        explain(np.array(size <= distance), centres, samples, distance)
    if (across := (rank >= dimension - 1) & (size <= LARGEST_ON_LINE)).any():
        for tube in pooled([(x, max(0.6 * spacing, size / 2)) for x, spacing, _ in parts]):
            explain(across, landings, *tube)
    for sheet in (sheet for sheet in features.sheets if size <= IN_A_HOLE * sheet.spacing):
        explained |= sheet.holds(centres)
    return explained


def crowding_a_point(features: Features, centres: Array) -> Array:
    """Which cells crowd round a flat touching."""
    crowding = np.zeros(len(centres), bool)
    for point in features.points if len(centres) > CROWD else ():
        near = length(nearest_image(centres - point.x)) < max(COMPACT, SLOPES * point.radius)
        if not point.linear and near.sum() > CROWD:
            crowding |= near
    return crowding


def round_flat_points(features: Features, x: Array) -> Array:
    """Which places lie on the slopes of a flat touching, from which any descent leads into it."""
    near = np.zeros(len(x), bool)
    for point in (point for point in features.points if not point.linear):
        near |= length(nearest_image(x - point.x)) < SLOPES * point.radius
    return near
