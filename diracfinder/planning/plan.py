"""Everything that the user need not choose: the gaps, the tolerances and the first grid."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import EPSILON, Array, generic_points, grid_indices, lattice_points, length
from diracfinder.bloch.bands import Bands
from diracfinder.bloch.zone import Zone
from diracfinder.core.table import HoppingTable
from diracfinder.errors import InputError
from diracfinder.iteration.newton import Scales
from diracfinder.iteration.target import Cluster
from diracfinder.planning.options import MAX_GRID_CELLS, Options

# Default gap_tol and max_gap: shares of the spectral width, and eV for Wannier fits, whose
# symmetries hold only to some 1e-5 eV.
GAP_TOL, MAX_GAP = 1e-11, 0.05
FITTED_GAP_TOL, FITTED_MAX_GAP = 1e-4, 0.1
# No gap is resolved below this many roundings of the width. On-site energies far from zero were
# rounded at their own size before they arrived, but only once.
LEAST_GAP_TOL, LEAST_FOR_OFFSET = 200 * EPSILON, 4 * EPSILON
# Up to this many bands every gap is searched; above it, those this near the Fermi level, in eV.
EVERY_GAP_UP_TO, NEAR_FERMI = 16, 0.5
# Bands of a fit are split Kramers pairs if the splitting is typically below this share of the
# gaps between pairs. In an exact model only a far smaller splitting suggests noise.
FITTED_PAIRS, NOISY_PAIRS = 0.01, 1e-4
# Inside such loose pairs as the two valleys of a moiré cell, the gap is nearly closed everywhere,
# and costs fifty times more to search. A large model leaves those gaps out unless asked.
LOOSE_PAIRS = 0.2
# Generic points at which to measure the model; a gap closed at all of them is closed everywhere.
SURVEY_POINTS = 16
# Between those points, the tip of a cone may leave a band's sampled range by this share of it,
# for each dimension. Only a large model relies on that, to leave out gaps far from the window.
OVERSHOOT = 0.25
# Cells along an axis with nearest-neighbour hopping, by dimension. Refinement makes up for any
# first grid, so these only balance its cost against that of further levels.
CHEAP_GRID, COSTLY_GRID = {1: 48, 2: 20, 3: 8}, {1: 16, 2: 6, 3: 4}
CHEAP_UP_TO = 150  # µs for one point
# The allowance for bending is this multiple of its root mean square at a cell's corners. Few
# touchings lie that far out, and a cell that is wrongly dropped is still a seed for the minimiser.
BENDING_MARGIN = 1.25


class Gap(NamedTuple):
    """One gap, with all that a task needs to search it. Energies are from the bands' offset."""

    cluster: Cluster  # the bands next to it, with their everywhere-degenerate partners
    scales: Scales
    max_gap: float
    window: tuple[float, float]  # infinite if none was asked for
    bend: float  # of F from its linear model, at a corner of a cell of the first grid
    sag: float  # the same for the energies themselves
    curvature: float  # the second derivative of F that `bend` stands for
    basis: Array  # (searched, d): the step in the user's k for a unit step of each x

    def in_window(self, energy: Array) -> Array:
        """Whether each energy lies in the window."""
        return (self.window[0] <= energy) & (energy <= self.window[1])

    def distance(self, offsets: Array) -> Array:
        """The length of steps in x, or of the same steps in the user's k if that is greater."""
        return np.maximum(length(offsets), length(offsets @ self.basis))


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


def make_plan(bands: Bands, table: HoppingTable, zone: Zone, options: Options) -> Plan:
    """Measure the model, and settle every option that was left open."""
    size = bands.series.size
    notes: list[str] = []
    warnings: list[str] = []
    wanted = _wanted_gaps(bands, table, options, notes, warnings)
    bands = bands.narrowed(wanted[0] - 1, wanted[-1])
    grid = first_grid(bands, zone, options.grid)

    corners = lattice_points((0.5, -0.5), zone.dimension)[: 2 ** (zone.dimension - 1)] / grid
    points = [
        generic_points(SURVEY_POINTS, zone.dimension),
        lattice_points((0, 0.5), zone.dimension),
    ]
    survey = bands.sample(np.vstack(points), slice(None), bands.series.bending(corners) / 2)
    width = bands.width(survey.energies) or abs(bands.offset) or 1.0
    gap_tol, max_gap = options.gap_tol, options.max_gap
    if gap_tol is None:
        gap_tol = FITTED_GAP_TOL if table.fitted else GAP_TOL * width
    least = LEAST_GAP_TOL * width + LEAST_FOR_OFFSET * abs(bands.offset)
    if gap_tol < least and options.gap_tol is not None:
        warnings.append(f"gap_tol was raised to {least:.2g}, below which gaps are rounding.")
    scales = Scales(width, max(gap_tol, least))
    if max_gap is None:
        max_gap = FITTED_MAX_GAP if table.fitted else MAX_GAP * width

    spacings = np.diff(survey.energies[:SURVEY_POINTS])
    is_open = np.r_[True, spacings.max(axis=0) > scales.gap_tol, True]
    asked = options.occupied or (wanted == [table.occupied] and wanted) or ()
    insist = options.gap_tol is not None
    copies = _copies(bands, spacings, is_open, wanted, table.fitted, bool(asked), insist, warnings)
    for occupied in asked:
        if occupied % copies:
            raise InputError(_cut_pair(occupied, copies, size, bool(is_open.all())))
    wanted = [n for n in wanted if n % copies == 0] or [wanted[0] + -wanted[0] % copies]

    window = np.array(options.energy or (-np.inf, np.inf)) - bands.offset
    searched = bands
    if options.energy and not asked and type(bands) is not Bands:
        padded = window + [-max_gap / 2, max_gap / 2]
        wanted = _within_reach(bands, survey.energies, wanted, padded) or wanted[:1]
        searched = bands.narrowed(wanted[0] - 1, wanted[-1])
    edges = np.flatnonzero(is_open)
    gaps, closed = [], {}
    for split in (occupied - bands.first for occupied in wanted if occupied < size):
        cluster = Cluster(int(edges[edges < split][-1]), split, int(edges[edges > split][0]))
        blocks = survey.slopes[:, :, cluster.rows, cluster.rows]
        bend = BENDING_MARGIN * float(
            np.sqrt((cluster.components(blocks) ** 2).sum(axis=-1).mean())
        )
        sag = float(np.abs(blocks).max())
        curvature = 2 * bend / float(corners[0] @ corners[0])
        cluster = cluster.shifted(bands.first - searched.first)
        gap = Gap(cluster, scales, max_gap, (*window.tolist(),), bend, sag, curvature, zone.basis)
        if is_open[split]:
            gaps.append(gap)
        else:
            closed[cluster.start] = gap
    return Plan(searched, gaps, list(closed.values()), grid, scales, max_gap, notes, warnings)


def first_grid(bands: Bands, zone: Zone, asked: tuple[int, ...] | None) -> Array:
    """Cells along each x: more where hoppings reach far, fewer where they are weak."""
    if asked is not None:
        if len(asked) == len(zone.origin):
            asked = tuple(asked[axis] for axis in zone.axes)
        if len(asked) not in (1, zone.dimension):
            raise InputError(f"grid needs one size, or one for each of the {zone.dimension} axes.")
        sizes = asked * (zone.dimension // len(asked))
        if math.prod(sizes) > MAX_GRID_CELLS:
            raise InputError(f"grid has more than the limit of {MAX_GRID_CELLS:,} cells.")
        return np.array(sizes)
    weights = bands.series.weights + np.finfo(float).tiny
    second, fourth = (weights @ bands.series.cells**n + np.finfo(float).tiny for n in (2, 4))
    base = (CHEAP_GRID if bands.cost <= CHEAP_UP_TO else COSTLY_GRID)[zone.dimension]
    strength = np.maximum((fourth / fourth.max()) ** 0.25, 0.5)
    return np.rint(base * strength * np.sqrt(fourth / second)).astype(int)


def _wanted_gaps(
    bands: Bands, table: HoppingTable, options: Options, notes: list[str], warnings: list[str]
) -> list[int]:
    size = bands.series.size
    if size < 2:
        raise InputError(f"{table.name} has one band, so it has no gap to search.")

    def gaps_meeting(low: float, high: float) -> list[int]:
        # Γ, the zone faces and the corners of a hexagonal zone are where bands tend to turn.
        # The outermost gaps have only one band in the window there, which leaves a margin.
        count = 6 if bands.cost <= 30 * CHEAP_UP_TO else 3
        x = grid_indices((count,) * bands.dimension) / count
        counts = bands.counts_below(x, np.array([low, high]) - bands.offset)
        first, last = np.clip([counts.min(), counts.max()], 1, size - 1)
        return list(range(first, last + 1))

    named = options.occupied
    if named is None and table.occupied and options.energy is None:
        named = (table.occupied,)
        notes.append(f"Searched the gap above NumOccupied = {table.occupied}.")
        level = table.fermi_level
        if level is not None and table.occupied not in (
            near := gaps_meeting(level - NEAR_FERMI, level + NEAR_FERMI)
        ):
            warnings.append(
                f"NumOccupied = {table.occupied} names a gap far from E_FERMI; "
                f"those near it have occupied = {near[0]} to {near[-1]}."
            )
    if named is not None:
        for occupied in named:
            if not 0 < occupied < size:
                raise InputError(
                    f"occupied={occupied} is out of range: the model has {size} bands, "
                    f"so choose from 1 to {size - 1}."
                )
        return list(named)
    if size <= EVERY_GAP_UP_TO or (options.energy and type(bands) is Bands):
        notes.append("Searched every gap" + (" in the energy window." if options.energy else "."))
        return list(range(1, size))
    if options.energy:
        notes.append("Searched the gaps that reach the energy window.")
        return gaps_meeting(*options.energy)
    if table.fermi_level is None:
        notes.append("Searched the gap at half filling, since the Fermi level is unknown.")
        return [size // 2]
    notes.append(f"Searched the gaps within {NEAR_FERMI} eV of the Fermi level.")
    return gaps_meeting(table.fermi_level - NEAR_FERMI, table.fermi_level + NEAR_FERMI)


def _within_reach(bands: Bands, energies: Array, wanted: list[int], window: Array) -> list[int]:
    """The gaps whose two bands could both enter the window, going by a sample of `energies`."""
    overshoot = OVERSHOOT * bands.dimension * np.ptp(energies, axis=0)
    rises = energies.max(axis=0) + overshoot >= window[0]
    falls = energies.min(axis=0) - overshoot <= window[1]
    kept = bands.first + 1 + np.flatnonzero(rises[:-1] & falls[1:])
    return [occupied for occupied in wanted if occupied in kept]


def _copies(
    bands: Bands,
    spacings: Array,
    is_open: Array,
    wanted: list[int],
    fitted: bool,
    asked: bool,
    insist: bool,
    warnings: list[str],
) -> int:
    """How many times every band is repeated, by spin or by Kramers' theorem."""
    inner = bands.first + np.flatnonzero(is_open[1:-1]) + 1
    copies = math.gcd(bands.series.size, *inner.tolist()) if len(inner) else 1
    if copies > 1:
        degree = "double (spin or Kramers pairs)" if copies == 2 else f"{copies}-fold degenerate"
        warnings.append(
            f"Every band is {degree} everywhere in the zone; multiplicities count all of them."
        )
        return copies
    within = (bands.first + np.arange(1, bands.count)) % 2 == 1
    if bands.series.size % 2 or within.all():
        return 1
    typical = np.median(spacings, axis=0)
    share = FITTED_PAIRS if fitted else NOISY_PAIRS
    if not typical[within].mean() < share * np.median(spacings[:, ~within]):
        own = typical[[n - bands.first - 1 for n in wanted if n % 2]]
        between = typical[[n - bands.first - 1 for n in wanted if n % 2 == 0]]
        loose = len(own) and len(between) and own.max() < LOOSE_PAIRS * between.min()
        if loose and type(bands) is not Bands and not asked:
            warnings.append(
                "The bands come in close pairs (valley or spin), and the gaps inside the pairs "
                "were not searched. To search them, name them: they have odd values of occupied."
            )
            return 2
        return 1
    skipped = fitted and not (asked and insist)
    warnings.append(
        "Every band is nearly double everywhere, as when noise splits spin or Kramers pairs: "
        f"by up to {spacings[:, within].max():.1g}, which is above gap_tol. "
        + ("Gaps inside the pairs are left out. " if skipped else "")
        + "A gap_tol above the splitting would treat each pair as one band."
    )
    return 2 if skipped else 1


def _cut_pair(occupied: int, copies: int, size: int, split_by_noise: bool) -> str:
    below = occupied - occupied % copies
    sensible = " or ".join(f"occupied={n}" for n in (below, below + copies) if 0 < n < size)
    return (
        f"occupied={occupied} cuts through bands that are degenerate everywhere "
        f"(spin or Kramers pairs), so it names no gap. Use {sensible}."
        + (" If the small splitting is real, also give gap_tol." if split_by_noise else "")
    )
