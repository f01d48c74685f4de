"""Nodal surfaces, and regions in which two bands coincide."""

import numpy as np

from diracfinder.arrays import Array, grid_indices, length
from diracfinder.bloch.bands import Bands
from diracfinder.bloch.cells import Level
from diracfinder.iteration.cone import singular_directions, valley_gaps
from diracfinder.iteration.newton import newton
from diracfinder.manifolds.samples import Shape, facts, polished
from diracfinder.planning.plan import Gap

# Samples of a surface are this far apart, by dimension of the zone.
SHEET_STEP = {1: 1 / 128, 2: 1 / 64, 3: 1 / 24}


def is_broad(bands: Bands, x: Array, spacing: float, gap: Gap) -> bool:
    """Whether the set also extends sideways from the curve x. A crossing shows only once."""
    chords = np.diff(x, axis=0)
    # Places go by length, since the nodes crowd wherever a walk met a crossing.
    travelled = np.cumsum(length(chords))
    broad = 0
    for place in np.searchsorted(travelled, travelled[-1] * np.array([0.25, 0.5, 0.75])):
        chord = chords[place] / length(chords[place])
        sideways = np.linalg.svd(chord[None])[2][1:]
        offsets = spacing * np.vstack([sideways, -sideways])
        ends = x[place + 1] + offsets
        if bands.dimension == 3:  # a surface curves away from a straight probe; a region cannot
            gaps, ends = valley_gaps(bands, x[place + 1], offsets, gap.cluster, gap.scales)
        else:
            gaps = gap.cluster.gap(bands.energies(ends))
        # A probe that slid along the curve has only found the curve again, where it bends.
        slid = np.abs((ends - x[place + 1]) @ chord)
        closed = (gaps <= gap.scales.gap_tol) & (slid < spacing / 2)
        broad += bool(closed.reshape(2, -1).all(axis=0).any())
    return broad > 1


def flood(bands: Bands, start: Array, gap: Gap, spacing: float) -> Shape:
    """A surface or region, grown from `start` through boxes of about this side."""
    cluster, dimension = gap.cluster, bands.dimension
    boxes = Level(np.full(dimension, int(np.ceil(1 / spacing))))
    side = 1 / boxes.counts[0]
    around = grid_indices((3,) * dimension) - 1
    frontier, seen = np.zeros((1, dimension), int), boxes.keys(np.zeros((1, dimension), int))
    found: list[Array] = []
    while len(frontier):
        centres = start + side * frontier
        runs = newton(bands, centres, cluster, gap.scales, side, polish=False, max_steps=12)
        energy, gaps = cluster.energy(runs.energies), cluster.gap(runs.energies)
        moved = np.abs(runs.x - centres).max(axis=1)
        kept = (gaps <= gap.scales.gap_tol) & (moved <= 0.75 * side) & gap.in_window(energy)
        if dimension == 3:  # a line that pierces a surface is stiff in two directions, not one
            singular = singular_directions(cluster, runs.blocks)[0]
            kept &= singular[:, 1] < np.maximum(singular[:, 0] / 1e3, gap.scales.gap_tol / side)
        kept[0] |= not found
        found.append(runs.x[kept])
        beside = (frontier[kept, None] + around).reshape(-1, dimension)
        keys, first = np.unique(boxes.keys(beside), return_index=True)
        fresh = ~np.isin(keys, seen)
        frontier, seen = beside[first[fresh]], np.concatenate([seen, keys[fresh]])
    x, energy, gaps = polished(bands, np.concatenate(found), gap, side / 20)
    # Only a solid region is closed a little way off its samples in every direction.
    nudge = side / 4 * np.vstack([np.eye(dimension), -np.eye(dimension)])
    inside = x[np.arange(8) * len(x) // 8, None] + nudge
    nudged = cluster.gap(bands.energies(inside.reshape(-1, dimension))).reshape(8, -1)
    solid = dimension < 3 or (nudged <= gap.scales.gap_tol).all(axis=1).any()
    return Shape(x, energy, gaps, *facts(dimension if solid else 2, False, side))


def whole_zone(bands: Bands, gap: Gap) -> Shape:
    """Samples of a gap that is closed everywhere."""
    count = round(1 / SHEET_STEP[bands.dimension])
    x = grid_indices((count,) * bands.dimension) / count
    energies = bands.energies(x)
    energy = gap.cluster.energy(energies)
    kept = gap.in_window(energy)
    region = facts(bands.dimension, bool(kept.all()), 1 / count)
    return Shape(x[kept], energy[kept], gap.cluster.gap(energies)[kept], *region)
