"""Nodal surfaces, and regions in which two bands coincide.

Each is sampled once in every box of a fixed grid that it passes through, by the iteration from the
box's centre. Boxes that touch belong to one piece, so the count does not depend on the seeds.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, first_of_each, grid_indices
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import Level, subdivide
from diracfinder.hamiltonian.neighbourhoods import is_near
from diracfinder.scales import CORRECTOR_STEPS, FLAT_ERROR, LADDER, MARGIN, NULL
from diracfinder.solvers.cone import singular_directions
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.solvers.profile import gaps_at
from diracfinder.solvers.zeros import bracketed_zeros

# Samples of a surface are this far apart, by dimension of the zone.
SHEET_STEP = {1: 1 / 128, 2: 1 / 64, 3: 1 / 24}
# A piece that gets fewer samples than this is small, and is sampled again, more finely.
FEW_SAMPLES = 20
# A sample counts for a box if it lies within this share of a side from the centre.
OWN_BOX = 0.75


class Sheet(NamedTuple):
    """Samples of one connected piece."""

    x: Array  # (samples, d); in order, and continuous, on an interval of a 1D zone
    energy: Array
    gap: Array
    dimension: int
    everywhere: bool
    spacing: float

    def holds(self, x: Array) -> Array:
        """(points,) bool: whether each is as near to it as its samples are to each other."""
        return is_near(self.x, x, 1.5 * self.spacing)


def sheet_through(bands: Bands, start: Array, gap: Gap, seen: float) -> Sheet:
    """The piece through `start`, whatever its energy. It was seen over the distance `seen`."""
    spacing = SHEET_STEP[bands.dimension]
    while len(x := _flood(bands, start, gap, spacing)) < FEW_SAMPLES and spacing > seen / LADDER:
        spacing /= LADDER
    if bands.dimension == 1:
        x = _interval(bands, x, gap, spacing)
    cluster, exact = gap.cluster, gap.scales._replace(gap_tol=NULL * gap.scales.width)
    # Only a solid region is closed a little way off its samples in every direction.
    nudge = spacing / 4 * np.vstack([np.eye(bands.dimension), -np.eye(bands.dimension)])
    inside = x[np.arange(8) * len(x) // 8, None] + nudge
    nudged = cluster.gap(bands.energies(inside.reshape(-1, bands.dimension))).reshape(8, -1)
    solid = bands.dimension < 3 or (nudged <= gap.scales.gap_tol).all(axis=1).any()
    runs = newton(
        bands,
        x,
        cluster,
        exact,
        spacing / 20 * (not solid),
        polish=False,
        max_steps=CORRECTOR_STEPS,
        foresee=exact.gap_tol,
        rank=1,
    )
    energy, gaps = cluster.energy(runs.energies), cluster.gap(runs.energies)
    return Sheet(runs.x, energy, gaps, bands.dimension if solid else 2, False, spacing)


def merged(sheets: list[Sheet], new: Sheet) -> list[Sheet]:
    """The list with a new piece, which takes in those that it touches."""
    apart = []
    for old in sheets:
        if old.dimension == new.dimension and is_near(old.x, new.x, new.spacing).any():
            extra = ~is_near(new.x, old.x, new.spacing / 4)
            x, energy, gaps = (
                np.concatenate([a, b[extra]]) for a, b in zip(new[:3], old[:3], strict=True)
            )
            new = new._replace(x=x, energy=energy, gap=gaps)
        else:
            apart.append(old)
    return [*apart, new]


def _flood(bands: Bands, start: Array, gap: Gap, spacing: float) -> Array:
    cluster, dimension = gap.cluster, bands.dimension
    boxes = Level(np.full(dimension, round(1 / spacing)))
    around = grid_indices((3,) * dimension) - 1
    frontier = boxes.distinct(boxes.cells_at(start[None]) + around)
    seen, found, starts = boxes.keys(frontier), [], boxes.centres(frontier)
    while len(frontier):
        runs = newton(
            bands, starts, cluster, gap.scales, spacing, polish=False, max_steps=24, rank=1
        )
        moved = np.abs(runs.x - boxes.centres(frontier)).max(axis=1)
        kept = (cluster.gap(runs.energies) <= gap.scales.gap_tol) & (moved <= OWN_BOX * spacing)
        kept &= gap.in_box(runs.x, spacing)
        singular, right = singular_directions(cluster, runs.blocks)
        if dimension > 1:  # a line that pierces it is steep in all directions but one
            others = singular[:, 0] / 1e3 if dimension == 3 else 0
            kept &= singular[:, -2] < np.maximum(others, 100 * gap.scales.gap_tol / spacing)
        found.append(runs.x[kept])
        # Where the gap opens linearly off a surface, the next boxes start on its tangent plane.
        is_steep = (singular[kept, :1] * spacing > MARGIN**2 * gap.scales.gap_tol) & (
            dimension == 3
        )
        frontier, normals = frontier[kept, None] + around, (right[kept, 0] * is_steep)[:, None]
        centres = boxes.centres(frontier)
        offsets = ((runs.x[kept, None] - centres) * normals).sum(axis=2, keepdims=True) * normals
        fresh = (np.abs(offsets).max(axis=2) <= spacing) & ~np.isin(boxes.keys(frontier), seen)
        frontier, starts = frontier[fresh], (centres + offsets)[fresh]
        first = first_of_each(boxes.keys(frontier))
        frontier, starts = frontier[first], starts[first]
        seen = np.concatenate([seen, boxes.keys(frontier)])
    x = np.concatenate(found)
    return x if len(x) else start[None]


def _interval(bands: Bands, x: Array, gap: Gap, spacing: float) -> Array:
    """Even samples from one end of the closed interval to the other."""
    places = np.sort(x[:, 0] % 1)
    first = (np.diff(places, append=places[0] + 1).argmax() + 1) % len(places)
    inner = np.array([places[first], places[first] + (places[first - 1] - places[first]) % 1])
    ways = np.array([-2 * spacing, 2 * spacing])

    def excess(shares: Array, ends: Array) -> Array:
        x = (inner[ends] + shares * ways[ends])[:, None]
        return gaps_at(bands, x, gap.cluster) / gap.scales.gap_tol - 1

    # Just short of each zero the gap still counts as closed.
    inner += (bracketed_zeros(excess, np.tile([-1.0, 1.0], (2, 1))) - FLAT_ERROR) * ways
    return np.linspace(inner[0], inner[1], 2 + int(np.ptp(inner) / spacing))[:, None]


def in_window(sheet: Sheet, gap: Gap) -> list[Sheet]:
    """The samples that lie in the window and the box, if there are any."""
    kept = gap.in_window(sheet.energy) & gap.in_box(sheet.x)
    part = sheet._replace(x=sheet.x[kept], energy=sheet.energy[kept], gap=sheet.gap[kept])
    return [part] if kept.any() else []


def whole_zone(bands: Bands, gap: Gap) -> list[Sheet]:
    """Samples of a gap that is closed everywhere; nothing if its bands miss the window."""
    grid = np.full(bands.dimension, round(1 / SHEET_STEP[bands.dimension]))
    cluster, first, found = gap.cluster, Level(grid), []

    def in_doubt(level: Level, cells: Array) -> tuple[Array, bool]:
        """A narrow window may lie between the samples, so a box is halved until it yields one."""
        if not len(cells := cells[gap.in_box(level.centres(cells))]):
            return cells, True
        x, boxes = level.centres(cells), first.keys(cells >> level.depth)
        energies, _, slopes = bands.sample(x, cluster.rows)
        energy, slopes = cluster.energy(energies), slopes[..., cluster.rows]
        inside = np.flatnonzero(gap.in_window(energy))
        inside = inside[first_of_each(boxes[inside])]
        found.append((x[inside], energy[inside], cluster.gap(energies)[inside]))
        outside = np.maximum(gap.window[0] - energy, energy - gap.window[1])
        change = np.abs(slopes).max(axis=(2, 3)) @ level.half
        change += gap.scales.width * (np.pi * level.side) ** 2
        doubtful = np.flatnonzero((outside <= change) & ~np.isin(boxes, boxes[inside]))
        doubtful = doubtful[outside[doubtful].argsort(kind="stable")]
        return cells[doubtful[first_of_each(boxes[doubtful])]], False

    subdivide(first, in_doubt)
    x, energy, gaps = map(np.concatenate, zip(*found, strict=True))
    everywhere = len(found[0][0]) == gap.in_box(first.centres(first.every_cell())).sum()
    return [Sheet(x, energy, gaps, bands.dimension, everywhere, first.side)] if len(x) else []
