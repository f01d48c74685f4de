"""The first grid of cells."""

import math

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import BUDGET, MARGIN
from diracfinder.search.options import MAX_GRID_CELLS

# Cells along an axis with nearest-neighbour hopping, by dimension. Refinement makes up for any
# first grid, so these only balance its cost against that of further levels.
CHEAP_GRID, COSTLY_GRID = {1: 48, 2: 20, 3: 8}, {1: 16, 2: 6, 3: 4}
CHEAP_UP_TO = 150  # µs for one point
# Weak hoppings of long range would ask for any number of cells. These many are the most;
# subdivision then halves only the cells that need it.
MAX_AUTOMATIC_CELLS = 250_000


def first_grid(bands: Bands, zone: Zone, asked: tuple[int, ...] | None) -> Array:
    """Cells along each x: more where hoppings reach far, fewer where they are weak."""
    sizes = _cells_across(bands, zone, asked)
    return np.rint(sizes / (2 * zone.wall)).astype(int) if zone.is_box else sizes


def _cells_across(bands: Bands, zone: Zone, asked: tuple[int, ...] | None) -> Array:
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
    # Across a box, k^n turns as often as a hopping over n / 2 cells does across a zone.
    reach = np.sqrt(fourth / second)
    sizes = base * strength * (np.maximum(reach / 2, 1) if zone.is_box else reach)
    most = min(MAX_AUTOMATIC_CELLS, max(MARGIN * BUDGET / bands.cost, base**zone.dimension))
    if sizes.prod() > most:
        return np.maximum(sizes * (most / sizes.prod()) ** (1 / len(sizes)), 1).astype(int)
    return np.rint(sizes).astype(int)
