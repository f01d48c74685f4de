"""Which cells need no halving, because what is already known accounts for their low gap."""

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.bloch.cells import Level, is_near
from diracfinder.features.findings import Features
from diracfinder.manifolds.lines import LINE_STEP
from diracfinder.manifolds.shapes import COMPACT

# A cell that reaches farther than this from its centre may hold more than the line through it.
LARGEST_ON_LINE = 3 * LINE_STEP
# Cells that crowd round a degenerate point in these numbers mean a flat touching (cubic or
# higher), whose neighbourhood no linear model will ever clear.
CROWD = 3_000


def on_manifolds(
    features: Features, level: Level, centres: Array, landings: Array, rank: Array
) -> Array:
    """Which cells hold nothing but a known manifold, or lie too near one to tell."""
    explained = np.zeros(len(centres), bool)
    size, dimension = float(length(level.half)), len(level.grid)
    for shape in features.manifolds if len(centres) else ():
        spacing = float(shape.radius[0])
        if shape.dimension[0] == 1 < dimension:
            # A small ring is sampled more finely, and hides less.
            spacing = min(spacing, float(length(np.diff(shape.x, axis=0)).max()))
            across = (rank >= dimension - 1) & (size <= LARGEST_ON_LINE)
            on_line = is_near(shape.x, landings[across], max(0.6 * spacing, size / 2))
            explained[np.flatnonzero(across)[on_line]] = True
        spacing = max(spacing, float(shape.thickness[0]))
        if size <= spacing:
            explained |= is_near(shape.x, centres, spacing)
    return explained


def crowding_a_point(features: Features, centres: Array) -> Array:
    """Which cells crowd round a flat touching."""
    crowding = np.zeros(len(centres), bool)
    for point in features.points if len(centres) > CROWD else ():
        near = length(nearest_image(centres - point.x)) < COMPACT
        if not point.linear and near.sum() > CROWD:
            crowding |= near
    return crowding
