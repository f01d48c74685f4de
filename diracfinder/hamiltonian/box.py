"""A box in Cartesian k, which takes the place of the zone for a model that is not periodic.

The box is the middle of the unit cube of search coordinates, |x - 1/2| ≤ WALL. It is so small a
part of it that the nearest image of a place is the place itself, and so one search serves both
kinds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError, choices, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.table import Hoppings, HoppingTable, distinct_cells
from diracfinder.hamiltonian.zone import Zone, hopping_metric
from diracfinder.scales import DOUBLE_ERROR, WALL

K_NAMES = {f"k{bar}{axis}": index for index, axis in enumerate("xyz") for bar in ("", "_")}


def checked_box(given: Any, where: str) -> Array:
    """{"kx": (low, high), ...} -> (2, d). An axis that is skipped has no width."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{where}: a box gives kx, ky or kz a (low, high), not {quoted(given)}.")
    sides: dict[int, Array] = {}
    for name, bounds in given.items():
        axis = 0 if name == "k" and len(given) == 1 else K_NAMES.get(name)
        if axis is None or axis in sides:
            known = choices(str(name), ["kx", "ky", "kz"])
            raise InputError(
                f"{where}: a box names each axis once, and not {quoted(name)}. {known}"
            )
        ends = sides[axis] = real_array(bounds, f"the ends of {name}", where)
        if ends.shape != (2,) or np.diff(ends)[0] <= DOUBLE_ERROR * np.abs(ends).max():
            raise InputError(f"{where}: {name} needs (low, high), low first, not {quoted(bounds)}.")
    return np.array([sides.get(axis, [0.0, 0.0]) for axis in range(max(sides) + 1)]).T


def to_search(box: Array, k: Array) -> Array:
    """Cartesian k (..., d) -> the x in which the whole table of a polynomial is given."""
    return 0.5 + (k - box.mean(axis=0)) / steps_of(box)


def steps_of(box: Array) -> Array:
    """(d,): the step in k for a unit step of each x."""
    return np.where(box[1] > box[0], box[1] - box[0], 1.0) / (2 * WALL)


def zone_of(tables: list[HoppingTable], fixed: Mapping[int, float]) -> Zone:
    """The zone or box in which these tables, of one family, are searched."""
    first = tables[0]
    metric = np.sum([hopping_metric(table.hoppings) for table in tables], axis=0)
    if first.box is None:
        return Zone.of(metric, first.lattice, fixed)
    varying = tuple(np.flatnonzero(metric.diagonal()).tolist())
    axes, basis = [axis for axis in varying if axis not in fixed], np.diag(steps_of(first.box))
    middle = np.array([fixed.get(axis, own) for axis, own in enumerate(first.box.mean(axis=0))])
    origin = middle - basis[axes].sum(axis=0) / 2
    return BoxZone(
        2 * np.pi * np.eye(len(basis)), varying, tuple(axes), origin, basis[axes], first.box
    )


@dataclass(frozen=True, eq=False)
class BoxZone(Zone):
    """Its k is Cartesian, and has no images."""

    box: Array  # (2, d): the least and the greatest k
    wall = WALL

    @property
    def centre(self) -> Array:
        return self.to_k(np.full(self.dimension, 0.5))

    @property
    def units(self) -> Array:
        return steps_of(self.box)

    def restrict(self, hoppings: Hoppings) -> Hoppings:
        if self.dimension == len(self.origin):
            return hoppings
        at = (to_search(self.box, self.origin) - 0.5) / WALL
        at[list(self.axes)] = 1
        weights = (at ** np.abs(hoppings.cells)).prod(axis=1).take(hoppings.cell)
        cells, place = distinct_cells(hoppings.cells[:, self.axes], "the model")
        amplitude = hoppings.amplitude * weights
        return replace(hoppings, cells=cells, cell=place.take(hoppings.cell), amplitude=amplitude)

    @cached_property
    def neighbours(self) -> Array:
        return np.zeros((1, len(self.origin)))

    @cached_property
    def short_basis(self) -> Array:
        """The sides."""
        return 2 * WALL * self.basis

    def folding(self, k: Array) -> Array:
        return np.zeros(k.shape)

    def whole_part(self, k: Array) -> Array:
        return np.zeros(np.shape(k))
