"""The options of a search, checked once, and their defaults."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.scales import GAP_TOL

# The first grid is held in memory with a few numbers for each cell and gap.
MAX_GRID_CELLS = 10_000_000
# The default max_gap, as a share of the spectral width; then gap_tol and max_gap in eV for Wannier
# fits, whose symmetries hold only to some 1e-5 eV.
MAX_GAP = 0.05
FITTED_GAP_TOL, FITTED_MAX_GAP = 1e-4, 0.1
# Within that gap_tol, points near a merging cannot be told apart. A symmetrised fit has no noise
# but the rounding of its cell, so a family of them gets this one.
RESTORED_GAP_TOL = 1e-7


def default_gap_tol(table: HoppingTable, width: float) -> float:
    """For a model whose spectrum has this width."""
    return FITTED_GAP_TOL if table.fitted else GAP_TOL * width


def default_max_gap(table: HoppingTable, width: float) -> float:
    """The same for max_gap."""
    return FITTED_MAX_GAP if table.fitted else MAX_GAP * width


@dataclass(frozen=True)
class Options:
    """What the user asked for. None leaves the choice to the model."""

    occupied: tuple[int, ...] | None = None
    energy: tuple[float, float] | None = None
    gap_tol: float | None = None
    max_gap: float | None = None
    grid: tuple[int, ...] | None = None
    certify: bool | int = False
    symmetry: bool = True
    explain: bool = False
    reach: float = 0.0  # a track has minima up to this kept, even above max_gap

    @classmethod
    def checked(
        cls,
        occupied: Any,
        energy: Any,
        gap_tol: Any,
        max_gap: Any,
        grid: Any,
        certify: Any,
        symmetry: Any,
        explain: Any = False,
    ) -> "Options":
        """Options from the arguments of `find` or `track`."""
        window = None
        if energy is not None:
            bounds = real_array(energy, "the window", "energy")
            if bounds.shape != (2,) or bounds[0] >= bounds[1]:
                raise InputError(f"energy must be (low, high), low first, not {quoted(energy)}.")
            window = float(bounds[0]), float(bounds[1])
        sizes = whole_numbers(grid, "grid")
        if sizes is not None and min(sizes) < 1:
            raise InputError(f"grid must be positive, not {quoted(grid)}.")
        if not isinstance(certify, numbers.Integral) and certify is not None:
            certify = bool(certify) if certify in (0, 1) else -1
        if int(certify or 0) < 0:
            raise InputError("certify must be True, False or a budget of diagonalizations.")
        gaps = whole_numbers(occupied, "occupied")
        return cls(
            None if gaps is None else tuple(sorted(set(gaps))),
            window,
            _tolerance(gap_tol, "gap_tol"),
            _tolerance(max_gap, "max_gap"),
            sizes,
            int(certify) if int(certify or 0) > 1 else bool(certify),
            bool(symmetry),
            bool(explain),
        )


def whole_numbers(given: Any, name: str) -> tuple[int, ...] | None:
    """One integer or several, as a tuple."""
    if given is None:
        return None
    several = isinstance(given, Iterable) and getattr(given, "ndim", None) != 0
    values = list(given) if several else [given]
    if not values or any(
        isinstance(n, bool) or not isinstance(n, numbers.Integral) for n in values
    ):
        raise InputError(f"{name} must be a whole number, or several, not {quoted(given)}.")
    return tuple(int(value) for value in values)


def _tolerance(given: Any, name: str) -> float | None:
    if given is None:
        return None
    value = real_array(given, "its value", name)
    if value.ndim or value < 0:
        raise InputError(f"{name} must be one energy that is not negative, not {quoted(given)}.")
    return float(value)
