"""A model with terms added to it: H = H_base + Σ (p - p₀) T, for parameters p with defaults p₀.

Each term is made from the base alone. So their order does not matter, and scaling the spin-orbit
coupling leaves a field as it is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from diracfinder.adapters.rows import table_from_rows
from diracfinder.arrays import PAULI, Array, length
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.large import WINDOW_FROM
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.hamiltonian.zone import Zone, hopping_metric
from diracfinder.parameters.covariant import CovariantSpin
from diracfinder.parameters.spin import spin_dependent, spin_operator
from diracfinder.scales import RESOLUTION
from diracfinder.symmetry.noise import NoisyBands

# To show its symmetry through a fit's noise, a term is made this large beside the hoppings.
STRONG = 0.3


class Base:
    """One table to which terms are added, with what is slow to learn of it."""

    def __init__(self, table: HoppingTable) -> None:
        self.table = table
        self._entries = table.hoppings  # with a zero for each further entry that a term has
        self._terms: dict[Term, tuple[Array, Array]] = {}  # places among those, and amplitudes
        self._spins: dict[str, CovariantSpin | None] = {}
        self._kept: dict[Term, tuple[Array, bool]] = {}

    def spin(self, order: str) -> CovariantSpin | None:
        """Its σ, if it is a symmetrised fit."""
        if order not in self._spins:
            self._spins[order] = CovariantSpin.of(self.table, order)
        return self._spins[order]

    def with_terms(self, weights: "dict[Term, float]") -> HoppingTable:
        """The table with these multiples of the terms."""
        if not weights:
            return self.table
        table = replace(self.table, hoppings=self._sum(weights))
        for term in weights:
            if found := self.kept_by(term):
                kept, splits = found
                if table.operations is not None:
                    kept = kept[(kept[:, None] == table.operations).all(axis=(2, 3)).any(axis=1)]
                table = replace(table, operations=kept, splits_pairs=table.splits_pairs or splits)
        return table

    def kept_by(self, term: "Term") -> tuple[Array, bool] | None:
        """The operations of a fit that a term keeps, and whether it splits Kramers pairs."""
        own, (_, added) = self.table.hoppings, self._placed(term)
        if term.is_scalar or not self.table.fitted or own.size > WINDOW_FROM:
            return None
        if term not in self._kept:
            between = own.amplitude[own.cells.any(axis=1)[own.cell]]
            strong = self._sum(
                {term: STRONG * float(np.linalg.norm(between) / np.linalg.norm(added))}
            )
            bands = NoisyBands(strong, Zone.of(hopping_metric(strong), self.table.lattice, {}))
            kept = bands.group.matrices
            if term.axis and (lattice := self.table.lattice) is not None:
                # With weak spin-orbit coupling, even a strong field hardly shows its direction.
                k = lattice[:, :3] @ term.axis[: lattice.shape[1]]
                turned = np.minimum(length(k @ kept - k), length(k @ kept + k))
                kept = kept[turned <= RESOLUTION * length(lattice).max()]
            self._kept[term] = kept, bands.copies == 1
        return self._kept[term]

    def _sum(self, weights: "dict[Term, float]") -> Hoppings:
        placed = list(map(self._placed, weights))
        amplitude = self._entries.amplitude.copy()
        for (places, values), weight in zip(placed, weights.values(), strict=True):
            amplitude[places] += weight * values
        return replace(self._entries, amplitude=amplitude)

    def _placed(self, term: "Term") -> tuple[Array, Array]:
        if term not in self._terms:
            own, added = self._entries, Hoppings.combined((term.make(self), 1.0))
            whole, count = Hoppings.joined((own, 1.0), (added, 0.0)), len(own.row)
            keys = (whole.cell.astype(np.int64) * own.size + whole.row) * own.size + whole.column
            _, first, place = np.unique(keys, return_index=True, return_inverse=True)
            places = first[place[count:]]
            kept = np.r_[np.arange(count), places[places >= count]]
            places[places >= count] = np.arange(count, len(kept))
            indices = (
                index[kept].astype(np.int32) for index in (whole.cell, whole.row, whole.column)
            )
            overlap = None if own.overlap is None else np.pad(own.overlap, (0, len(kept) - count))
            cell, row, column = indices
            self._entries = Hoppings(
                own.size, whole.cells, cell, row, column, whole.amplitude[kept], overlap
            )
            self._terms[term] = places, added.amplitude
        return self._terms[term]


class Term(NamedTuple):
    """One parameter."""

    name: str
    default: float
    make: Callable[[Base], Hoppings]
    note: str
    is_scalar: bool = False  # it keeps every operation of the base
    axis: tuple[float, ...] | None = None  # Cartesian; of a field, which keeps no other direction


@dataclass(frozen=True)
class Perturbed:
    """The `build` of a recipe."""

    table_at: Callable[[Mapping[str, Any]], HoppingTable]  # of the base
    terms: tuple[Term, ...] = ()
    _bases: dict[tuple[Any, ...], Base] = field(
        default_factory=dict
    )  # the latest, shared by copies

    def base(self, values: Mapping[str, Any]) -> Base:
        """At these values, of which those of the terms do not count."""
        own = {n: v for n, v in values.items() if n not in {term.name for term in self.terms}}
        if (base := self._bases.get(key := tuple(own.items()))) is None:
            base = Base(self.table_at(own))
            self._bases.clear()
            self._bases[key] = base
        return base

    def __call__(self, values: Mapping[str, Any]) -> HoppingTable:
        base = self.base(values)
        for term in self.terms:
            if isinstance(values[term.name], complex):
                raise InputError(f"Parameter {term.name} must be real, or H is not Hermitian.")
        weights = {term: values[term.name] - term.default for term in self.terms}
        table = base.with_terms({term: weight for term, weight in weights.items() if weight})
        return replace(table, notes=(*table.notes, *(term.note for term in self.terms)))


def zeeman(order: str, direction: Any) -> Term:
    """b n·σ."""
    vector = real_array(direction, "the direction", "with_zeeman")
    if vector.shape != (3,) or not vector.any():
        raise InputError(
            f"with_zeeman: the direction must be three numbers, not all 0: {quoted(direction)}."
        )
    unit = vector / np.abs(vector).max()
    unit = unit / length(unit)

    def make(base: Base) -> Hoppings:
        if spin := base.spin(order):
            return spin.along(unit)
        return spin_operator(base.table.hoppings, order, np.tensordot(unit, PAULI, 1))

    along = ", ".join(f"{entry:.4g}" for entry in unit)
    return Term(
        "b", 0.0, make, f"Zeeman term b n·σ, with n = ({along}) and {order}.", axis=tuple(unit)
    )


def scaled_soc(order: str) -> Term:
    """(soc - 1) (H - H₀)."""

    def make(base: Base) -> Hoppings:
        spin = base.spin(order)
        return spin.spin_dependent() if spin else spin_dependent(base.table.hoppings, order)

    return Term("soc", 1.0, make, f"Spin-orbit coupling is scaled by soc, with {order}.", True)


def users_term(table: HoppingTable, name: str, rows: Any, onsite: Any) -> Term:
    """Rows as for `from_hoppings`, on the orbitals of this table."""
    size, dimension = table.hoppings.size, table.hoppings.cells.shape[1]
    where, positions = f"with_term({quoted(name)})", np.zeros((size, dimension))
    added = table_from_rows(np.eye(dimension), rows, onsite, positions, where=where).hoppings
    if not added.amplitude.any():
        raise InputError(f"{where}: the term is zero. Give it hoppings, or on-site energies.")
    return Term(name, 0.0, lambda _: added, f"A term of the user's is multiplied by {name}.")
