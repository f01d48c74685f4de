"""Which gaps are searched: those named, or else all that meet a window of energy.

Gap n lies between the bands n - 1 and n. With N(k, E) bands below E, the gaps that meet the window
(low, high) somewhere run from the least N(k, low) to the greatest N(k, high). Each extreme is found
by halving the cells in which the next band, moved by its slope and pushed by the bands beyond it,
could still cross the edge. So a pocket is met however small it is.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, chunks, generic_points, lattice_points
from diracfinder.errors import InputError
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import Level, corner_signs, subdivide
from diracfinder.hamiltonian.single_precision import SINGLE_ERROR, in_single
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import BUDGET, NOISE_MARGIN
from diracfinder.search.options import Options, default_gap_tol
from diracfinder.search.screen import NEIGHBOUR_BANDS
from diracfinder.symmetry.detect import detect
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.wedge import Wedge

# Up to this many bands every gap is searched; above it, those this near the Fermi level, in eV.
EVERY_GAP_UP_TO, NEAR_FERMI = 16, 0.5
# The bending at a cell's centre, times this, allows for its change over the cell and for the push
# of bands that are not computed.
BENDING_ALLOWANCE = 2.0
# Once it has been measured in this many cells, smaller ones scale it down and measure it no more.
BENDING_KNOWN_FROM = 200
# A band still in doubt after this many halvings, or at the end of the BUDGET, counts as entering.
DEEPEST = 12
# Cells sampled at once, which bounds the memory.
CELLS_AT_ONCE = 1_000


class Choice(NamedTuple):
    """The gaps to search, by their number of occupied bands."""

    gaps: list[int]
    window: tuple[float, float] | None = None  # the absolute energies that no other gap meets
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def choose_gaps(
    bands: Bands, table: HoppingTable, zone: Zone, options: Options, grid: Array
) -> Choice:
    """The gaps that the user or the source named, or else the default ones."""
    size, level = bands.series.size, table.fermi_level
    if size < 2:
        raise InputError(f"{table.name} has one band, so it has no gap to search.")
    near_fermi = None if level is None else (level - NEAR_FERMI, level + NEAR_FERMI)

    def meeting(window: tuple[float, float]) -> list[int]:
        is_used = options.symmetry and not zone.is_box
        group_of = partial(_group, bands, table, zone) if is_used else None
        return gaps_meeting(bands, window, grid, group_of, zone.wall)

    if options.occupied:
        return Choice(_checked(options.occupied, size))
    if table.occupied and options.energy is None:
        named, warnings = _checked((table.occupied,), size), []
        if near_fermi and table.occupied not in _sampled_gaps(bands, near_fermi):
            near = meeting(near_fermi)
            warnings = [
                f"NumOccupied = {table.occupied} names a gap far from E_FERMI; "
                f"those near it have occupied = {near[0]} to {near[-1]}."
            ] * (table.occupied not in near)
        note = f"Searched the gap above NumOccupied = {table.occupied}."
        return Choice(named, None, (note,), tuple(warnings))
    if size <= EVERY_GAP_UP_TO or (options.energy and bands.has_all):
        note = "Searched every gap" + (" in the energy window." if options.energy else ".")
        return Choice(list(range(1, size)), None, (note,))
    if options.energy:
        window, note = options.energy, "Searched the gaps that reach the energy window."
    elif near_fermi:
        window, note = near_fermi, f"Searched the gaps within {NEAR_FERMI} eV of the Fermi level."
    else:
        note = "Searched the gap at half filling, since the Fermi level is unknown."
        return Choice([size // 2], None, (note,))
    return Choice(meeting(window), window, (note,))


def gaps_meeting(
    bands: Bands,
    window: tuple[float, float],
    grid: Array,
    group_of: Callable[[range], Group] | None = None,
    wall: float = np.inf,
) -> list[int]:
    """Every gap that meets this window of absolute energies at some k.

    `group_of` gives the symmetry of the bands round some gaps, so that one wedge will do.
    """
    sampled, (low, high) = _sampled_gaps(bands, window, wall), np.array(window) - bands.offset
    group = group_of(sampled) if group_of else None

    def outermost(gap: int, edge: float, sense: int) -> int:
        def reached(edge: float, group: Group | None) -> int:
            wedge = Wedge(group) if group else None
            return _outermost_gap(bands, gap, edge, sense, grid, wedge, wall)

        if group and not group.is_exact:  # one wedge decides, unless its noise could
            # That is a mean over the bands, and may all lie in one of them.
            outer = reached(edge + sense * NOISE_MARGIN * group.noise * bands.count**0.5, group)
            if outer == gap or outer == reached(edge, group):
                return outer
        return reached(edge, group and group.exact_part)

    return list(range(outermost(sampled[0], low, -1), outermost(sampled[-1], high, 1) + 1))


def _group(bands: Bands, table: HoppingTable, zone: Zone, gaps: range) -> Group:
    """The operations that every band keeps; of a large cell, those next to these gaps."""
    near = bands.narrowed(gaps[0] - 1, gaps[-1])
    rows = slice(None) if bands.has_all else slice(gaps[0] - 1 - near.first, gaps.stop - near.first)
    width = near.width(near.energies(generic_points(1 + bands.has_all, zone.dimension))) or 1.0
    group = detect(near, zone, rows, width, default_gap_tol(table, width), table.is_noisy)
    bands.diagonalizations = near.diagonalizations
    return group


def _checked(named: tuple[int, ...], size: int) -> list[int]:
    for occupied in named:
        if not 0 < occupied < size:
            raise InputError(
                f"occupied={occupied} is out of range: the model has {size} bands, "
                f"so choose from 1 to {size - 1}."
            )
    return list(named)


def _sampled_gaps(bands: Bands, window: tuple[float, float], wall: float = np.inf) -> range:
    """Those seen to meet the window where bands tend to turn: Γ, the faces, and any K."""
    x = lattice_points((0.0, 0.5), bands.dimension)
    x = np.vstack([x, np.array([[1, 1, 0], [1, 2, 0]])[:, : bands.dimension] / 3])
    x = np.clip(x, 0.5 - wall, 0.5 + wall)
    counts = bands.counts_below(x, np.array(window) - bands.offset)
    first, last = np.clip([counts.min(), counts.max()], 1, bands.series.size - 1)
    return range(first, last + 1)


def _outermost_gap(
    bands: Bands, gap: int, edge: float, sense: int, grid: Array, wedge: Wedge | None, wall: float
) -> int:
    """From `gap`, the last one that meets `edge`, going up for `sense` 1 and down for -1."""
    bending, measured = 0.0, Counter[int]()

    def in_doubt(level: Level, cells: Array) -> tuple[Array, bool]:
        nonlocal gap, bending
        cells = level.within(cells, wall)
        cells, bending = cells[wedge.meets(level, cells)] if wedge else cells, bending / 4
        while len(cells) and 0 < gap + sense < bands.series.size:
            # Bands farther out lie beyond this one, so cells that are dropped stay dropped.
            band = gap if sense > 0 else gap - 1
            near, cells = bands.narrowed(band, band).uncounted(), cells[np.lexsort(cells.T)]
            centres, unmeasured = level.centres(cells), measured[band] < BENDING_KNOWN_FROM
            parts = [
                _nearest_approach(near, centres[part], level, band - near.first, sense, unmeasured)
                for part in chunks(len(cells), CELLS_AT_ONCE)
            ]
            measured[band] += len(cells)
            bands.diagonalizations += len(cells)
            at_centre, nearest, bent = map(np.concatenate, zip(*parts, strict=True))
            bending = max(bending, BENDING_ALLOWANCE * float(bent.max()))
            cells = cells[nearest - bending <= sense * edge]
            entered = int((at_centre < sense * edge).sum(axis=1).max())
            is_last = level.depth == DEEPEST or (len(cells) << len(grid)) * bands.cost > BUDGET
            if not (entered or (len(cells) and is_last)):
                return cells, False
            gap += sense * max(entered, 1)
        return cells, True

    subdivide(Level(grid), in_doubt)
    return int(np.clip(gap, 1, bands.series.size - 1))


def _nearest_approach(
    bands: Bands, centres: Array, level: Level, band: int, sense: int, bent: bool
) -> tuple[Array, Array, Array]:
    """In energies times `sense`: the bands from `band` outwards at each centre, the least that
    they may reach in the cell to first order in H, and the error of that. With `bent`, the
    error is the size of H's second-order term."""
    dimension = bands.dimension
    outwards = np.arange(band, bands.count) if sense > 0 else np.arange(band, -1, -1)
    followed = outwards[: 1 + NEIGHBOUR_BANDS]
    corners = corner_signs(dimension) * level.half
    rows = slice(followed.min(), followed.max() + 1)
    source, steps = in_single(bands), corners[: len(corners) // 2]
    sample = source.bent_sample(centres, rows, steps) if bent else source.sample(centres, rows)
    energies, _, slopes = sample
    error = np.abs(slopes[:, dimension:, :, rows]).max(axis=(1, 2, 3), initial=0)
    error += SINGLE_ERROR * np.ptp(energies, axis=1) * bands.has_single
    energies, slopes = sense * energies[:, outwards], slopes[:, :, ::sense][..., outwards]
    changes = sense * np.einsum("cd,pdab->pcab", corners, slopes[:, :dimension])
    moved = np.repeat(energies[:, None], len(corners), axis=1)
    moved[..., : len(followed)] += np.einsum("pcaa->pca", changes[..., : len(followed)]).real
    # Each pair of levels repels as it would alone, which stays finite when they are degenerate.
    apart = np.abs(moved[:, :, None] - moved[:, :, : len(followed), None]) / 2
    pushes = np.triu(np.hypot(apart, np.abs(changes)) - apart, 1).sum(axis=-1)
    nearest = (moved[..., : len(followed)] - pushes).min(axis=(1, 2))
    return energies, nearest, error
