"""The local model of a touching, as a model in a box that holds that touching alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diracfinder.adapters.polynomials import table_of_terms
from diracfinder.adapters.writers import polynomial_lines, toml_text
from diracfinder.arrays import Array, length
from diracfinder.errors import InputError, quoted
from diracfinder.explanation.lowdin import MOST_ORBITALS, expansion_of
from diracfinder.explanation.short_form import ShortForm
from diracfinder.hamiltonian.limits import check_limit
from diracfinder.hamiltonian.monomials import series_of
from diracfinder.hamiltonian.series import derivative_orders, unpack
from diracfinder.hamiltonian.table import Hoppings, HoppingTable, Recipe
from diracfinder.hamiltonian.zone import Zone
from diracfinder.model import Model
from diracfinder.scales import FLAT_ERROR, LADDER, LOCAL, SIMPLE_ERROR
from diracfinder.solvers.newton import Scales
from diracfinder.solvers.target import Cluster


def cartesian_steps(zone: Zone) -> Array:
    """(space, searched): the change of x for a unit offset along each Cartesian axis.

    A plane that leans takes orthonormal axes of its own instead.
    """
    steps = np.linalg.pinv(zone.cartesian_basis)
    used = length(steps) > SIMPLE_ERROR * length(steps).max()
    return steps * used[:, None] if used.sum() == zone.dimension and len(used) <= 3 else zone.frame


def derivatives_at(hoppings: Hoppings, x: Array) -> tuple[Array, Array | None]:
    """H and S with their derivatives up to the second, (sums, n, n)."""

    def sums(table: Hoppings) -> Array:
        series = series_of(table)
        return series.sums(x[None], series.derivatives(derivative_orders(len(x))))[0]

    return sums(hoppings), sums(hoppings.overlaps) if hoppings.overlaps else None


@dataclass(frozen=True, eq=False)
class LocalModel:
    """h = Σ c_ab y_a y_b, for y = (1, the Cartesian offset q, any parameter's offset δ)."""

    terms: Array  # (1 + D, 1 + D, m, m): c
    source: Model
    place: Any  # the point or the event
    parameter: tuple[str, float] | None = None  # its name, and its value at the event
    order: int = 2

    def __post_init__(self) -> None:
        if self.order not in (1, 2):
            raise InputError(f"kp: order must be 1 or 2, not {quoted(self.order)}.")

    @classmethod
    def of_point(cls, model: Model, point: Any, scales: Scales, order: int) -> "LocalModel":
        """At a touching, an avoided crossing or a junction; or at the middle sample of a line."""
        if point.k.ndim > 1:
            point = replace(point, k=point.k[len(point.k) // 2])
        check_limit(model.size, MOST_ORBITALS, "the number of orbitals", "kp")
        zone, bands = model.zone, point.bands
        cluster = Cluster(bands[0], getattr(point, "occupied", bands[1]), bands[-1] + 1)
        x = (point.k - zone.origin) @ np.linalg.pinv(zone.basis)
        matrices, overlaps = derivatives_at(zone.restrict(model.table.hoppings), x)
        frame = cartesian_steps(zone), zone.dimension, getattr(point, "kind", "") == "dirac"
        terms = expansion_of(matrices, overlaps, cluster, scales, *frame)
        return cls(terms, model, point, order=order)

    @classmethod
    def of_event(cls, model: Model, event: Any, name: str, order: int) -> "LocalModel":
        """From the expansion that the track kept."""
        if event.expansion is None:
            raise InputError(
                "This event has no local model. It was saved by a release before 0.3.0, lies on a "
                "kink of the family, or belongs to a cell that is too large."
            )
        return cls(unpack(event.expansion) / 2, model, event, (name, event.value), order)

    @property
    def form(self) -> ShortForm:
        """For printing."""
        return ShortForm(self._kept, self.parameter)

    @property
    def box(self) -> Array:
        """(2, space): so small that the second-order terms make no further touching."""
        zone, size = self.source.zone, len(self.terms) - 1 - bool(self.parameter)
        own = self.terms[: 1 + size, : 1 + size]
        own = (
            own
            - np.trace(own, axis1=2, axis2=3)[..., None, None] * np.eye(own.shape[2]) / own.shape[2]
        )
        slopes = np.linalg.svd(2 * own[0, 1:].reshape(size, -1).view(float), compute_uv=False)
        least = slopes[slopes > FLAT_ERROR * slopes[0]].min(initial=np.inf)
        shortest = length(zone.short_basis @ zone.reciprocal).min()
        half = min(2 * LOCAL * shortest, least / (LADDER * np.linalg.norm(own[1:, 1:]) + 1e-300))
        return np.outer([-1, 1], float(f"{half:.1g}") * cartesian_steps(zone).any(axis=1)) + 0.0

    def layers(self) -> list[Hoppings]:
        """The coefficients of 1, δ and δ², as polynomials in the box."""
        box, terms = self.box, self._kept
        size = box.shape[1]
        sides = np.r_[1, box[1], [1] * bool(self.parameter)]
        unit = np.eye(len(terms), dtype=int)[:, 1:]
        powers = (unit[:, None] + unit).reshape(-1, unit.shape[1])
        scaled = (terms * np.outer(sides, sides)[..., None, None]).reshape(
            len(powers), *terms.shape[2:]
        )
        degrees = powers[:, size:].sum(axis=1)
        return [
            table_of_terms(powers[:, :size], scaled * (degrees == n)[:, None, None], "kp")
            for n in range(1 + degrees.max())
        ]

    def model(self) -> Model:
        """With the formula in its notes."""
        own, layers = self.source.table, self.layers()
        name, units = f"{own.name}, local model", (own.energy_unit, own.length_unit)
        notes = (*self.heading(), *self.form.lines())
        facts: dict[str, Any] = {"fitted": own.fitted, "notes": notes, "box": self.box}
        table = HoppingTable(layers[0], None, None, name, *units, **facts)
        if not self.parameter:
            return Model(table)
        key, value = self.parameter

        def build(values: Mapping[str, Any]) -> HoppingTable:
            parts = ((layer, (values[key] - value) ** n) for n, layer in enumerate(layers))
            return replace(table, hoppings=replace(Hoppings.combined(*parts), is_polynomial=True))

        return Model(Recipe(name, build, {key: value}))

    def toml(self) -> str:
        """As a model file, with any parameter kept."""
        text = toml_text(self.model().table)
        if not self.parameter:
            return text
        name, value = self.parameter
        layers = {
            f"*({name} - {value!r})^{n}" * bool(n): own for n, own in enumerate(self.layers())
        }
        lines = [*polynomial_lines(layers, self.box), "[parameters]", f'"{name}" = {value!r}', ""]
        return text[: text.rindex("\nbox = ") + 1] + "\n".join(lines)

    def heading(self) -> list[str]:
        """What it is a model of."""
        zone, place = self.source.zone, self.place
        k = ", ".join(f"{round(entry, 9) + 0.0:.6g}" for entry in place.k)
        lines = [
            f"The {place.label or place.kind} at k = ({k}), with q the Cartesian offset from it."
        ]
        if zone.lattice is None:
            lines.append("No lattice is known, so the cell is taken as a unit square or cube.")
        if len(cartesian_steps(zone)) < zone.reciprocal.shape[1]:
            lines.append("The plane leans, so the axes of q are an orthonormal frame within it.")
        turns = abs(getattr(place, "charge", None) or getattr(place, "winding", None) or 0)
        if turns > self.order * self.terms.shape[2] ** 2 / 4 or "cubic" in (place.label or ""):
            lines.append("This touching is of a higher order than the model, which cannot hold it.")
        return lines

    @property
    def _kept(self) -> Array:
        terms = self.terms.copy()
        terms[1:, 1:] *= self.order > 1
        return terms
