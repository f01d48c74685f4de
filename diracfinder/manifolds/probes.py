"""Seeds for curves and points that lie too close to a known curve for the cells to show them.

By Kantorovich's theorem no second zero of F lies within 2 / ‖J⁺Q‖ of a curve. Another band can
bring one in no nearer than about its distance in energy over the slope. Where either length is
short, seeds are spread from there out to the distance at which the cells take over.
"""

import numpy as np

from diracfinder.arrays import Array, chunks, length, separations
from diracfinder.manifolds.extent import all_round
from diracfinder.manifolds.graph import Edge
from diracfinder.scales import SPACING
from diracfinder.solvers.profile import closed_radius
from diracfinder.solvers.target import expand
from diracfinder.symmetry.group import Group

# Cells within about SPACING of a line count as explained by it.
FARTHEST = 1.3 * SPACING
# Seeds are spaced by this factor in distance, over at most this many levels from the nearest.
RATIO, RADII = 2.5, 5
# A least value along an edge counts if it is below this share of the greatest on both sides.
DIP = 0.9
# Seeds lie over a step apart, so an image within this share of one's step leaves no hole for it.
STANDS_FOR = 0.8
# Seeds round one place come in a row, so only this many at a time need be compared.
_NEIGHBOURS = 100


def round_place(x: Array, radius: float) -> tuple[Array, Array]:
    """Seeds all round a junction or an end that hides this radius, and their longest steps."""
    distance = max(SPACING / 2, 3 * radius)
    seeds = x + distance * all_round(len(x))
    return seeds, np.full(len(seeds), distance / 2)


def beside(edge: Edge) -> tuple[Array, Array]:
    """Seeds round the places at which something may lie close to this edge."""
    size, isolation = edge.x.shape[1], edge.cluster.isolation(edge.energies)
    places = np.r_[_dips(isolation), edge.inner(1)]
    if not edge.is_singular:
        # Curves lie widest apart where they are steepest. At a junction the slope means nothing.
        slopes = np.r_[0, edge.slopes[1:-1, 1], 0]
        places = np.r_[places[:-1], _dips(edge.slopes[:, 1]), slopes.argmax()]
    places = np.unique(places)
    _, _, jacobian, curvature = expand(edge.equations.family, edge.x[places], edge.cluster)
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    rank, count = edge.equations.rank, len(places)
    inverse = (left[:, :, :rank] / (singular[:, None, :rank] + 1e-300)).swapaxes(1, 2)
    across = right[:, None, :rank] @ curvature @ right[:, None, :rank].swapaxes(2, 3)
    rate = length((inverse @ across.reshape(count, len(left[0]), -1)).reshape(count, -1))
    slope = singular[:, 0] + np.sqrt(
        length(curvature.reshape(count, -1)) * edge.equations.scales.gap_tol
    )
    nearest = np.minimum(2 / (rate + 1e-300), isolation[places] / (2 * slope + 1e-300))
    # Nothing can be told from the edge within its closed set.
    reach = closed_radius(4 * edge.equations.scales.gap_tol, edge.slopes[places, 1]) * (
        not edge.is_singular
    )
    radii = np.maximum(nearest, reach + max(edge.thickness, 1e-8))[:, None] * RATIO ** np.arange(
        RADII
    )
    place, level = np.nonzero(radii <= FARTHEST)
    directions = all_round(size, sparse=True) @ right[place]
    seeds = edge.x[places[place], None] + radii[place, level, None, None] * directions
    return seeds.reshape(-1, size), np.repeat(radii[place, level] / 2, directions.shape[1])


def unrelated(seeds: Array, steps: Array, group: Group, periodic: Array) -> tuple[Array, Array]:
    """The seeds and their steps, less those that the image of a neighbour stands for."""
    kept = np.ones(len(seeds), bool)
    for part in chunks(len(seeds), _NEIGHBOURS) if len(group) > 1 and len(seeds) else ():
        x, own = seeds[part], kept[part]
        images = group.images(x)[1:].reshape(-1, x.shape[1])
        apart = separations(images, x, periodic).reshape(-1, len(x), len(x)).min(axis=0)
        for first, second in np.argwhere(np.triu(apart < STANDS_FOR * steps[part], 1)):
            own[second] &= ~own[first]
    return seeds[kept], steps[kept]


def _dips(values: Array) -> Array:
    """The indices of the marked local minima, away from the ends."""
    before, after = np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
    inner = values[1:-1]
    lowest = (inner <= values[:-2]) & (inner < values[2:])
    return 1 + np.flatnonzero(lowest & (inner < DIP * np.minimum(before, after)[1:-1]))
