"""Everything that the user need not choose: the tolerances, and what a task needs of each gap.

The model is measured at a few points. `bend` is the size there of the term that the linear model
of F leaves out, (δ·∇)²H / 2 on the cluster's states, for δ a corner of a cell of the first grid.
"""

from dataclasses import dataclass

import numpy as np

from diracfinder.arrays import Array, generic_points, lattice_points
from diracfinder.errors import InputError
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import MARGIN, ROUNDING
from diracfinder.search.gap_choice import Choice
from diracfinder.search.kramers import count_copies, cut_pair
from diracfinder.search.options import Options, default_gap_tol, default_max_gap
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import Scales
from diracfinder.solvers.target import Cluster

# Generic points at which to measure the model; a gap closed at all of them is closed everywhere.
# A large cell folds the zone so far that its points are much alike, and fewer do.
SURVEY_POINTS, IN_LARGE_CELL = 16, 6
# The allowance for bending is this multiple of its root mean square at a cell's corners. Few
# touchings lie that far out, and a cell that is wrongly dropped is still a seed for the minimiser.
BENDING_MARGIN = 1.25


@dataclass(frozen=True)
class Plan:
    """The search that will be run."""

    bands: Bands
    gaps: list[Gap]
    closed: list[Gap]  # gaps that are closed over the whole zone
    grid: Array  # (searched,) cells along each x
    scales: Scales
    max_gap: float
    notes: list[str]
    warnings: list[str]
    choice: Choice
    skipped: list[int]  # chosen gaps that are open, but lie inside close pairs and are left out


def make_plan(
    bands: Bands,
    table: HoppingTable,
    zone: Zone,
    options: Options,
    choice: Choice,
    grid: Array,
    spare: int,
) -> Plan:
    """Measure the model, and settle every option that was left open.

    A large model has `spare` more bands computed on each side of the chosen gaps.
    """
    size, wanted = bands.series.size, choice.gaps
    notes, warnings = list(choice.notes), list(choice.warnings)
    bands = bands.narrowed(wanted[0] - 1 - spare, wanted[-1] + spare)

    corners = lattice_points((0.5, -0.5), zone.dimension)[: 2 ** (zone.dimension - 1)] / grid
    count = SURVEY_POINTS if bands.has_all else IN_LARGE_CELL
    points = [
        generic_points(count, zone.dimension),
        lattice_points((0, 0.5), zone.dimension),
    ]
    if zone.is_box:  # its corners, where the bands are widest, in place of Γ and the faces
        points = [0.5 + zone.wall * (2 * points[0] - 1), 0.5 + zone.wall * (4 * points[1] - 1)]
    survey = bands.bent_sample(np.vstack(points), slice(None), corners)
    width = bands.width(survey.energies) or abs(bands.offset) or 1.0
    gap_tol, max_gap = options.gap_tol, options.max_gap
    if gap_tol is None:
        gap_tol = default_gap_tol(table, width)
    least = MARGIN**2 * ROUNDING * width * bands.condition + 2 * ROUNDING * abs(bands.offset)
    if gap_tol < least and options.gap_tol is not None:
        warnings.append(f"gap_tol was raised to {least:.2g}, below which gaps are rounding.")
    scales = Scales(width, max(gap_tol, least))
    if max_gap is None:
        max_gap = default_max_gap(table, width)

    spacings = np.diff(survey.energies[:count])
    is_open = np.concatenate([[True], spacings.max(axis=0) > scales.gap_tol, [True]])
    edges = np.flatnonzero(is_open)
    bands.check_holds(
        edges[edges < wanted[0] - bands.first][-1], edges[edges > wanted[-1] - bands.first][0]
    )
    asked = options.occupied or (wanted == [table.occupied] and wanted) or ()
    insist = options.gap_tol is not None
    copies = count_copies(
        bands,
        spacings,
        is_open,
        wanted,
        table.fitted and not table.splits_pairs,
        bool(asked),
        insist,
        notes,
        warnings,
    )
    for occupied in asked:
        if occupied % copies:
            raise InputError(cut_pair(occupied, copies, size, bool(is_open.all())))
    wanted = [n for n in wanted if n % copies == 0] or [wanted[0] + -wanted[0] % copies]

    window = np.array(options.energy or (-np.inf, np.inf)) - bands.offset
    skipped = [n for n in choice.gaps if n not in wanted and is_open[n - bands.first]]
    gaps, closed = [], {}
    for split in (occupied - bands.first for occupied in wanted if occupied < size):
        cluster = Cluster(int(edges[edges < split][-1]), split, int(edges[edges > split][0]))
        blocks = survey.slopes[:, zone.dimension :, cluster.rows, cluster.rows]
        bend = BENDING_MARGIN * float(
            np.sqrt((cluster.components(blocks) ** 2).sum(axis=-1).mean())
        )
        sag = float(np.abs(blocks).max())
        curvature = 2 * bend / float(corners[0] @ corners[0])
        gap = Gap(
            cluster,
            scales,
            max(max_gap, options.reach),
            (*window.tolist(),),
            bend,
            sag,
            curvature,
            zone.basis / zone.units,
            wall=zone.wall,
        )
        if is_open[split]:
            gaps.append(gap)
        else:
            closed[cluster.start] = gap
    everywhere = list(closed.values())
    return Plan(bands, gaps, everywhere, grid, scales, max_gap, notes, warnings, choice, skipped)
