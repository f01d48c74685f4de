"""Numbers as text, with the digits that mean something."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from diracfinder.arrays import Array

# Gaps and energies below this share of the spectral width are rounding, and print as 0.
ROUNDING = 1e-13
# Of a fit: the decimals of a reduced k, and the figures of a slope or a parameter. Its noise of
# some meV, on bands that are some eV wide, leaves no more.
FIT_DECIMALS, FIT_FIGURES = 4, 4


class Digits:
    """For one result. With `every`, a fit keeps the digits of an exact model."""

    def __init__(self, outcome: Any, every: bool) -> None:
        table, box = outcome.model.table, outcome.model.box
        self.is_fit = table.fitted and not every
        self.floor = ROUNDING * outcome.options["spectral_width"]
        energy, size = table.energy_unit, table.length_unit
        self.energy_unit = f" ({energy})" if energy else ""
        self.velocity_unit = f" ({energy} {size})" if energy and size else ""
        self.k_name = "k (reduced)" if not box else f"k (1/{size})" if size else "k"
        self._shift = round(np.log10(np.ptp([*box.values()], 1).min())) if box else 0
        noise = getattr(getattr(outcome, "symmetry", None), "noise", 0.0)
        error = max(table.uncertainty, noise, outcome.options["gap_tol"])
        self._decimals = max(0, -int(np.floor(np.log10(float(f"{error:.1g}")))))

    def energy(self, value: float, figures: int = 9) -> str:
        """Of a fit, to the first digit of its error."""
        if self.is_fit:
            return f"{round(value, self._decimals) + 0.0:.{self._decimals}f}"
        return f"{value:.{figures}g}" if abs(value) > self.floor else "0"

    def gap(self, value: float) -> str:
        """Never rounded to nothing."""
        return (
            f"{value:.2g}" if self.is_fit and value < 10**-self._decimals else self.energy(value, 7)
        )

    def k(self, k: Array, decimals: int = 6) -> str:
        """With these decimals of the zone or box."""
        return vector(
            k, max((min(decimals, FIT_DECIMALS) if self.is_fit else decimals) - self._shift, 0)
        )

    def figures(self, values: Any, figures: int = 6) -> str | None:
        """Slopes and masses."""
        if values is None:
            return None
        figures = FIT_FIGURES - 1 if self.is_fit else figures
        return " ".join(f"{value:.{figures}g}" for value in np.ravel(values))

    def value(
        self, value: float, bounds: Sequence[float], error: float = 0.0, figures: int = 11
    ) -> str:
        """Of a parameter, without what its error, or rounding over the range, hides."""
        span = float(np.ptp(bounds))
        error = max(error, span * (10.0**-FIT_FIGURES if self.is_fit else 1e-12))
        return f"{round(value, -int(np.ceil(np.log10(error)))) + 0.0:.{figures}g}"


def vector(entries: Array, decimals: int) -> str:
    """With room for each sign, so that a column lines up."""
    return " ".join(f"{round(entry, decimals) + 0.0: .{decimals}f}" for entry in entries)
