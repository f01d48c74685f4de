"""Turns a formula H(k) into a table: on a lattice that is given or inferred, or in a box."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from diracfinder.adapters.fourier import NotPeriodic, Sampler, hoppings_of, positions_of
from diracfinder.adapters.periods import inferred_lattice
from diracfinder.adapters.polynomials import check_polynomial, polynomial_of
from diracfinder.arrays import Array, generic_points, uneven_shares
from diracfinder.errors import InputError
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import HoppingTable, Recipe
from diracfinder.scales import DOUBLE_ERROR

Values = Mapping[str, Any]
Matrix = Callable[[list[complex], Values], Any]  # of Cartesian k, and the parameters

# Stands for a parameter that is zero or unset, where a special value would hide some terms.
_GENERIC = 0.37
_REDUCED = "k is Cartesian here: if it was meant as reduced, write cos(kx) for cos(2*pi*kx)."


@dataclass
class Formula:
    """A matrix in these `axes` of k. `finish` adds the source's facts to each table."""

    name: str
    where: str
    matrix: Matrix
    axes: set[int]
    defaults: Values
    finish: Callable[[HoppingTable, Values], HoppingTable] = lambda table, _: table

    def recipe(
        self, lattice: Callable[[Values], Any] | None = None, box: Array | None = None
    ) -> Recipe:
        """On this lattice, or in this box; with neither, on the lattice that its periods show."""
        if not self.axes:
            raise InputError(
                f"{self.where}: H does not depend on kx, ky or kz, so it has no bands."
            )
        recover = self._on(lattice) if box is None else self._in(box)
        return Recipe(
            self.name,
            lambda values: self.finish(recover(values), values),
            self.defaults,
            on_lattice=lambda vectors: self.recipe(lambda _: vectors),
            in_box=partial(self.recipe, None),
        )

    @property
    def _components(self) -> int:
        return 1 + max(self.axes)

    @property
    def _usual(self) -> Values:
        return {key: value or _GENERIC for key, value in self.defaults.items()}

    def _cartesian(self, values: Values) -> Sampler:
        return Sampler(lambda k: self.matrix(k.tolist(), values), self.where)

    def _reduced(self, values: Values, vectors: Array) -> Sampler:
        reciprocal = 2 * np.pi * np.linalg.pinv(vectors).T
        return Sampler(
            lambda k: self.matrix((k @ reciprocal).tolist(), values), self.where, "reduced "
        )

    def _in(self, box: Array) -> Callable[[Values], HoppingTable]:
        for axis in sorted(self.axes - set(np.flatnonzero(box[1] > box[0]).tolist())):
            raise InputError(f"{self.where}: H takes k{'xyzw'[axis]}, which the box leaves out.")

        @cache
        def usual_degrees() -> Array | None:
            """What holds at usual parameters spares a track most of its samples."""
            with suppress(InputError):
                return polynomial_of(self._cartesian(self._usual), box).cells.max(axis=0, initial=0)
            return None

        def recover(values: Values) -> HoppingTable:
            hoppings = polynomial_of(self._cartesian(values), box, usual_degrees())
            return HoppingTable(hoppings, name=self.name, box=box)

        return recover

    def _on(self, lattice: Callable[[Values], Any] | None) -> Callable[[Values], HoppingTable]:
        def placed(values: Values, like: Array | None) -> tuple[Array, Sampler, Array]:
            vectors = checked_lattice((lattice or self._usual_lattice)(values), self.where)
            if vectors.shape[1] < self._components:
                raise InputError(
                    f"{self.where}: H takes {self._components} components of k, but the lattice "
                    f"vectors have {vectors.shape[1]}."
                )
            try:
                sample = self._reduced(values, vectors)
                return vectors, sample, positions_of(sample, len(vectors), like)
            except NotPeriodic as error:
                own = self._inferred(values, vectors)
                if own is None or lattice:
                    raise InputError(f"{error}{self._advice(values, own, bool(lattice))}") from None
            sample = self._reduced(values, own)
            return own, sample, positions_of(sample, len(own), like)

        @cache
        def usual_positions() -> Array | None:
            """One gauge for every value of the parameters, or a track would see H jump."""
            with suppress(InputError):
                return placed(self._usual, None)[2] if self.defaults else None
            return None

        def recover(values: Values) -> HoppingTable:
            vectors, sample, positions = placed(values, usual_positions())
            notes = () if lattice else (_note_on(vectors),)
            hoppings = hoppings_of(sample, positions)
            return HoppingTable(hoppings, vectors, positions, self.name, notes=notes)

        return recover

    @cached_property
    def _usual_lattice(self) -> Callable[[Values], Array]:
        """Rectangular, if each side is 1 or a parameter, as for cos(kx a); else the primitive.

        They are tried at generic parameters, since a = 2 would pass for a hopping over two cells.
        """
        shares = uneven_shares(len(self.defaults)).tolist()
        values = {
            key: value * (1 + share / 10) if isinstance(value, float) else value
            for (key, value), share in zip(self._usual.items(), shares, strict=True)
        }
        lengths = {"": 1.0} | {key: abs(v) for key, v in values.items() if isinstance(v, float)}
        sides = [
            next((key for key, side in lengths.items() if self._repeats(values, axis, side)), None)
            for axis in range(self._components)
        ]
        is_constant = False  # as H seems, with lengths in metres
        with suppress(InputError):
            sample = self._cartesian(values)
            change = np.diff(sample(generic_points(2, self._components)), axis=0)
            is_constant = np.abs(change).max() < DOUBLE_ERROR * sample.scale
        if (None in sides or is_constant) and (own := self._inferred(values)) is not None:
            return lambda _: own
        return lambda given: np.diag([abs(given[key]) if key else 1.0 for key in sides])

    def _repeats(self, values: Values, axis: int, side: float) -> bool:
        """Whether H, in some gauge, has this lattice constant along one axis."""
        start, step = uneven_shares(self._components), 2 * np.pi * np.eye(self._components)[axis]
        line = Sampler(lambda s: self.matrix(((start + s * step) / side).tolist(), values), "")
        with suppress(InputError):
            positions_of(line, 1)
            return True
        return False

    def _inferred(self, values: Values, like: Array | None = None) -> Array | None:
        with suppress(InputError):
            space = self._components if like is None else like.shape[1]
            if (own := inferred_lattice(self._cartesian(values), space, like)) is not None:
                positions_of(self._reduced(values, own), len(own))
            return own
        return None

    def _advice(self, values: Values, inferred: Array | None, is_given: bool) -> str:
        start = (
            " on this lattice, in any gauge." if is_given else ", on any lattice that was tried."
        )
        if inferred is not None:
            hint = f" {_REDUCED}" * _looks_reduced(inferred)
            return f"{start} It has the lattice {_listed(inferred)}; give all the digits.{hint}"
        with suppress(InputError):
            check_polynomial(self._cartesian(values), np.outer([-1, 1], np.ones(self._components)))
            return (
                f"{start} It is a polynomial in k, so give it a box, as in box = {{kx = [-1, 1]}} "
                "or --box kx=-1:1, and no lattice; or use df.locate."
            )
        return f"{start} Check the formula and the lattice; df.locate takes any matrix."


def _looks_reduced(vectors: Array) -> bool:
    turns = vectors / (2 * np.pi)
    return bool(np.abs(turns - np.rint(turns)).max() < DOUBLE_ERROR < np.abs(turns).max())


def _listed(vectors: Array) -> str:
    return ", ".join(f"({', '.join(f'{x + 0.0:.9g}' for x in row)})" for row in vectors)


def _note_on(vectors: Array) -> str:
    if np.array_equal(vectors, np.eye(len(vectors))):
        shape = ("a chain", "square", "cubic", "hypercubic")[min(len(vectors), 4) - 1]
        return f"No lattice was given, so it is {shape}, with constant 1."
    note = f"No lattice was given, so it was inferred from the periods of H: {_listed(vectors)}."
    return note + f" {_REDUCED}" * _looks_reduced(vectors)
