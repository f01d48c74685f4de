"""Proves that a gap is open everywhere but near what was found, by halving cells.

Where a symmetry is proved to hold within ε, only the cells of one wedge are bounded. Each must
show a gap above gap_tol + 2ε, and is left out only if all its images lie near what was found.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, spread
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import MAX_DEPTH, Level, corner_signs, subdivide
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods, nearest_distances
from diracfinder.hamiltonian.zone import Zone
from diracfinder.manifolds.lines import lines_of
from diracfinder.manifolds.sheets import in_window
from diracfinder.scales import BUDGET, MARGIN, RESOLUTION, SEEDS_AT_ONCE, SPACING
from diracfinder.search.bounds import Bounds, Remainder, bound_cells
from diracfinder.search.features import Features
from diracfinder.search.seeding import probe
from diracfinder.search.symmetry_bound import ProvedSymmetry
from diracfinder.search.validation import validate
from diracfinder.solvers.gap import Gap
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.wedge import Wedge

# The proof leaves out RESOLUTION round a point, and this round each sample of a line, in reduced k.
# It must exceed half their spacing.
LINE_RADIUS = 1e-2
# If the budget ends with cells left only this near to what is reported, the radius grows instead.
LARGEST_RADIUS = 0.05
# The default budget is ten times that of a measurement, and at most this many cells in memory.
MAX_CELLS = 6_000_000
# A bound costs about this many plain samples.
BOUND_COST = 2.5


class Proof(NamedTuple):
    """The gap exceeds gap_tol farther than `radius` from what is known, but for `left`."""

    radius: float
    left: Array  # (cells, d): the centres of the unproven cells, in x
    share: float  # of the zone that they cover
    work: int  # diagonalizations spent
    grown: bool = False  # the radius is wider than usual, because the budget ran out


def default_budget(bands: Bands) -> int:
    """Diagonalizations that a proof may spend."""
    return int(min(MAX_CELLS, MARGIN * BUDGET / (BOUND_COST * bands.cost)))


def prove(
    features: Features,
    zone: Zone,
    grid: Array,
    budget: int,
    uncover: bool = True,
    symmetry: ProvedSymmetry | None = None,
    outside_window: bool = False,
) -> Proof:
    """Try to prove one gap. With `uncover`, touchings met on the way join `features`.

    With `outside_window` the claim is that the gap, and so every gap beyond it, misses its window.
    """
    group, breaking = symmetry or (Group.trivial(zone), 0.0)
    runner, gap, wedge = features.runner, features.gap.widened(2 * breaking), Wedge(group)
    remainder = Remainder.of(runner.bands.series, Level(grid).half, runner.bands.has_all)
    work, known = 0, -1

    def unproven(level: Level, cells: Array) -> tuple[Array, bool]:
        nonlocal work
        cells = level.within(cells, gap.wall)
        cells = cells[wedge.meets(level, cells)]
        cells = cells[_needs_proof(features, level, cells, group)]
        if not len(cells) or work >= budget:
            return cells, True
        runner.stage = f"proving, level {level.depth}"
        tried = min(len(cells), budget - work)
        centres = level.centres(cells[:tried])
        constants = level.half, gap.cluster, remainder.at_depth(level.depth)
        bounds = runner.map(bound_cells, Bounds, (centres,), *constants, samples=BOUND_COST)
        work += tried
        is_open = (bounds.gap > gap.scales.gap_tol) & (not outside_window)
        failed = ~(is_open | _outside_window(bounds, gap))
        cells = np.concatenate([cells[:tried][failed], cells[tried:]])
        ending = level.depth == MAX_DEPTH or len(cells) << len(grid) > 2 * (budget - work)
        if uncover and (ending or level.half.max() <= SPACING / 2):
            suspect = failed & (np.abs(bounds.step).max(axis=1) <= 1.5)
            landings = centres[suspect] + bounds.step[suspect] * level.half
            landings = group.images(landings).reshape(-1, len(grid))
            landings = landings[~_left_out(features).holds(landings @ features.gap.basis)]
            if len(landings):
                probe(features, spread(landings, SEEDS_AT_ONCE), level.side)
                validate(features)
        return cells, ending or features.counts[1] != known

    # A new manifold may have absorbed things round which cells were left out, so all starts anew.
    while known != features.counts[1]:
        known = features.counts[1]
        level, cells = subdivide(Level(grid), unproven)
    if len(group) > 1 and len(cells):
        cells = wedge.covering_images(level, cells, level)
    left_out, centres = _left_out(features), level.centres(cells) @ features.gap.basis
    size = float(
        length((corner_signs(len(features.gap.basis)) * level.half) @ features.gap.basis).max()
    )
    beyond = left_out.clearance(centres) + size > 0
    cells, farthest = cells[beyond], nearest_distances(left_out.x, centres[beyond]) + size
    radius = float(left_out.radii.max(initial=RESOLUTION))
    if grown := bool(uncover and len(cells) and farthest.max() <= LARGEST_RADIUS):
        radius, cells = max(radius, float(farthest.max())), cells[:0]
    return Proof(
        radius,
        level.centres(cells),
        level.share(len(cells)) / min(2 * gap.wall, 1) ** len(grid),
        work,
        grown,
    )


def _outside_window(bounds: Bounds, gap: Gap) -> Array:
    """Which cells can hold no touching at an energy in the window."""
    (low, high), tolerance = gap.window, gap.scales.gap_tol
    return (bounds.ceiling + tolerance < low) | (bounds.floor - tolerance > high)


def _left_out(features: Features) -> Neighbourhoods:
    """The neighbourhoods, in reduced k, of everything that will be reported."""
    cluster, max_gap = features.gap.cluster, features.gap.max_gap
    # A soft point's own closed set, in which the gap is closed, may be wider than the usual radius.
    stretch = float(length(corner_signs(len(features.gap.basis)) @ features.gap.basis).max())
    wide = [point for point in features.points if 2 * point.radius > RESOLUTION]
    known = [(point.x[None], 1.2 * stretch * point.radius) for point in wide]
    points = [point.x for point in features.points]
    points += [low.x for low in features.minima if cluster.gap(low.energies) <= max_gap]
    known += [(np.array(points), RESOLUTION)] if points else []
    for line in lines_of(features.network):
        thickness = max(edge.thickness for edge in line.edges)
        known.append((line.x, max(LINE_RADIUS, stretch * thickness)))
    listed = (part for sheet in features.sheets for part in in_window(sheet, features.gap))
    known += [(sheet.x, stretch * sheet.spacing) for sheet in listed]
    return Neighbourhoods((x @ features.gap.basis, radius) for x, radius in known)


def _needs_proof(features: Features, level: Level, cells: Array, group: Group) -> Array:
    """Which cells have an image that reaches outside the left-out neighbourhoods."""
    needed, corners = np.zeros(len(cells), bool), corner_signs(len(features.gap.basis)) * level.half
    centres, known = level.centres(cells), _left_out(features)
    for linear, shift in zip(group.linear, group.shifts, strict=True):
        size = float(length(corners @ linear @ features.gap.basis).max())
        images = (centres[~needed] @ linear + shift) @ features.gap.basis
        needed[~needed] = ~known.holds(images, -size)
    return needed
