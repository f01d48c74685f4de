"""Finds where a formula H(k) differs most from a table of hoppings, however narrow that place is.

No real samples can rule out a sharp peak. But off the real axis, at k + iη, a hopping of range R
grows as exp(2π η R), so a term that the table lacks swamps all the others within about η of its
peak. A formula that matches its table far off the axis therefore hides nothing. If it does not
match, η is lowered step by step while k follows the largest mismatch, down to the peak itself.
"""

import warnings
from collections.abc import Callable

import numpy as np

from diracfinder.arrays import Array, generic_points, lattice_points, spread
from diracfinder.errors import InputError, TooLarge

# η starts where it sees the whole zone, and falls by a factor slow enough for k to keep up. It ends
# at the width of cos(k)^1e16, beyond which the rounding of cos(k) is all that is left of the peak.
ETAS = 1.5 ** -np.arange(48.0)
# Below this η, a mismatch within this factor of the usual one is no peak: abs, real or conj has
# made the formula differ all over the zone.
LOCAL, STANDS_OUT = 0.03, 100.0
# Real places for a formula that does not match off the axis, or takes no complex k.
PLACES = 200

Periodic = Callable[[Array], Array]  # (points, d) reduced k -> (points, n, n)


def series_at(k: Array, cells: Array, blocks: Array) -> Array:
    """Σ t(R) exp(2πi k·R) at one k, which may be complex."""
    return np.tensordot(np.exp(2j * np.pi * cells @ k), blocks, 1)


def places_to_check(formula: Periodic, cells: Array, blocks: Array, tolerance: float) -> Array:
    """(places, d): real k, among which the formula differs from the table if it does anywhere."""
    dimension = cells.shape[1]
    generic = generic_points(3 + PLACES, dimension)[3:] - 0.5
    kept = blocks.any(axis=(1, 2))

    def mismatch(places: Array, eta: float) -> Array:
        # Each term grows fastest on one side, so the sides take turns.
        shifted = places + 1j * eta * (-1) ** np.arange(len(places))[:, None]
        return np.array([_mismatch(formula, k, cells[kept], blocks[kept]) for k in shifted])

    # Each of the first harmonics has both signs among these.
    few = np.vstack([generic[0] + shift for shift in (0, 1 / 2, 1 / 4, 1 / 8, 1 / 6)])
    far, tolerance = mismatch(few, ETAS[0]), tolerance * len(cells)
    if far.max() <= tolerance:
        return few
    peaks, around = few[far == far.max()], lattice_points((0.0, -1.0, 1.0), dimension)
    for eta in ETAS[2:] if len(peaks) else ():
        trials = (peaks[:, None] + eta * around).reshape(-1, dimension)
        values = np.nan_to_num(mismatch(trials, eta))
        # Where the formula overflows, places are tied, and several go on.
        peaks = spread(trials[values == values.max()], 1 + dimension)
        usual = STANDS_OUT * np.median(mismatch(few, eta)) if eta < LOCAL else 0.0
        if values.max() <= max(tolerance, usual):
            break
    # Peaks that people type sit at points of symmetry; a formula may be 0/0 exactly there.
    special = lattice_points((0.0, 1 / 2, 1 / 3, -1 / 3), dimension)
    return np.vstack([generic, np.vstack([peaks, special]) + generic[0] * ETAS[-1]])


def _mismatch(formula: Periodic, k: Array, cells: Array, blocks: Array) -> float:
    """At a complex k, over the longest hopping's growth. NaN if the formula takes no such k."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            (value,) = formula(k[None])
        except InputError as error:
            overflowed = isinstance(error, TooLarge) or isinstance(error.__cause__, OverflowError)
            return np.inf if overflowed else np.nan
        # An entry written as the conjugate of another continues to the other side of the axis.
        errors = np.fmin(*(np.abs(value - series_at(z, cells, blocks)) for z in (k, k.conj())))
        growth = np.exp(2 * np.pi * np.abs(cells @ k.imag).max(initial=0))
        return float(np.nan_to_num(errors.max() / growth, nan=np.inf, posinf=np.inf))
