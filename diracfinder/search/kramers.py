"""Bands that are repeated everywhere, by spin, valley or Kramers' theorem."""

import math

import numpy as np

from diracfinder.arrays import Array
from diracfinder.hamiltonian.bands import Bands

# Bands of a fit are split Kramers pairs if the splitting is typically below this share of the
# gaps between pairs. In an exact model only a far smaller splitting suggests noise.
FITTED_PAIRS, NOISY_PAIRS = 0.01, 1e-4
# Inside such loose pairs as the two valleys of a moiré cell, the gap is nearly closed everywhere,
# and costs fifty times more to search. A large model leaves those gaps out unless asked.
LOOSE_PAIRS = 0.2


def count_copies(
    bands: Bands,
    spacings: Array,
    is_open: Array,
    wanted: list[int],
    fitted: bool,
    asked: bool,
    insist: bool,
    notes: list[str],
    warnings: list[str],
) -> int:
    """How many times every band is repeated, by spin or by Kramers' theorem."""
    inner = bands.first + np.flatnonzero(is_open[1:-1]) + 1
    copies = math.gcd(bands.series.size, *inner.tolist()) if len(inner) else 1
    if copies > 1:
        degree = "double (spin or Kramers pairs)" if copies == 2 else f"{copies}-fold degenerate"
        notes.append(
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
        if loose and not bands.has_all and not asked:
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


def cut_pair(occupied: int, copies: int, size: int, split_by_noise: bool) -> str:
    """Why this filling names no gap."""
    below = occupied - occupied % copies
    sensible = " or ".join(f"occupied={n}" for n in (below, below + copies) if 0 < n < size)
    return (
        f"occupied={occupied} cuts through bands that are degenerate everywhere "
        f"(spin or Kramers pairs), so it names no gap. Use {sensible}."
        + (" If the small splitting is real, also give gap_tol." if split_by_noise else "")
    )
