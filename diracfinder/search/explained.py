"""Which cells need no halving, because what is already known accounts for their low gap."""

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.hamiltonian.cells import Level
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods
from diracfinder.manifolds.graph import Edge
from diracfinder.scales import LOCAL, SPACING
from diracfinder.search.features import COMPACT, Features

# A sheet has no sample where a line pierces it. Cells near it that are still in doubt at this share
# of its spacing lie in such a hole.
IN_A_HOLE = 1 / 64
# Cells that crowd round a degenerate point in these numbers mean a flat touching (cubic or
# higher), whose neighbourhood no linear model will ever clear.
CROWD = 3_000
# The slopes of a flat touching reach this many times as far as its closed set.
SLOPES = 5.0


def inside_manifolds(features: Features, level: Level, centres: Array) -> Array:
    """Which cells lie too near a known manifold to tell anything else from it."""
    size = float(length(level.half))
    tubes = [(edge.x, max(_spacing(edge), edge.thickness)) for edge in features.network.edges]
    tubes += [(sheet.x, sheet.spacing) for sheet in features.sheets]
    inside = Neighbourhoods(tube for tube in tubes if size <= tube[1]).holds(centres)
    for sheet in (sheet for sheet in features.sheets if size <= IN_A_HOLE * sheet.spacing):
        inside |= sheet.holds(centres)
    return inside


def on_manifolds(
    features: Features, level: Level, centres: Array, landings: Array, rank: Array
) -> Array:
    """Which cells are `inside_manifolds`, or else hold nothing but a known line."""
    explained, size = inside_manifolds(features, level, centres), float(length(level.half))
    across = ~explained & (rank >= len(level.grid) - 1) & (size <= LOCAL)
    if across.any():
        tubes = [(edge.x, max(0.6 * _spacing(edge), size / 2)) for edge in features.network.edges]
        explained[across] = Neighbourhoods(tubes).holds(landings[across])
    return explained


def _spacing(edge: Edge) -> float:
    """A small ring is sampled more finely, and hides less."""
    return min(SPACING, float(length(edge.x[1:] - edge.x[:-1]).max()))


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
    slopes = ((point.x, SLOPES * point.radius) for point in features.points if not point.linear)
    return Neighbourhoods(slopes).holds(x)
