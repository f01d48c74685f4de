"""A model as a function of one parameter, seen as a family of matrices in (x, u).

x are the search coordinates, and u runs from 0 to 1 over the range of the parameter.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.bloch.bands import Bands, Sample, join
from diracfinder.bloch.large import bands_of
from diracfinder.bloch.zone import Zone, hopping_metric
from diracfinder.core.checks import real_array
from diracfinder.core.table import Hoppings, cell_keys
from diracfinder.errors import InputError, quoted
from diracfinder.model.model import Model, load

# Step in u of the central difference for dH/du, which leaves about ten digits. Only the speed of
# convergence depends on them.
DIFFERENCE_STEP = 1e-5
# Within this distance in u, the last iterations of a corrector share one such difference.
SAME_DERIVATIVE = 1e-7
# Where the family is sampled to choose its coordinates and to recognise it in a checkpoint.
_SAMPLED = (0.0, 0.2719, 0.5173, 0.7937, 1.0)
_CACHED_MODELS = 8


class ModelFamily:
    """The user's family. It is never called outside the range, but extended linearly there."""

    def __init__(self, source: Any, parameter: str, bounds: Any) -> None:
        ends = real_array(bounds, "the range", "track")
        if ends.shape != (2,) or ends[0] == ends[1]:
            raise InputError(
                f"track: the range must be two different numbers, not {quoted(bounds)}."
            )
        if not isinstance(parameter, str):
            raise InputError(f"track: the parameter must be a name, not {quoted(parameter)}.")
        self.parameter, self.low, self.high = parameter, float(ends.min()), float(ends.max())
        self._build = _builder(source, parameter)
        self.model = lru_cache(_CACHED_MODELS)(self._model)
        self.bands = lru_cache(_CACHED_MODELS)(self._bands)
        self.samples: list[Model] = []
        for u in _SAMPLED:
            self.samples.append(self.model(u))
        metric = sum(hopping_metric(model.table.hoppings) for model in self.samples)
        self.zone = Zone.of(np.asarray(metric), self.samples[0].lattice, self.samples[0].fixed)
        self.window = 0, self.samples[0].size - 1  # the lowest and highest band that matter
        self.first = 0  # the model's own index of the first band that is computed
        self.diagonalizations = 0
        self._offsets: dict[float, float] = {}
        self._derivative: tuple[float, Hoppings] | None = None

    def narrow(self, lowest: int, highest: int) -> None:
        """From now on, compute only these bands and their neighbours, if the model is large."""
        self.window = lowest, highest
        self.bands.cache_clear()
        self.first = self.bands(0.0).first

    def value(self, u: Any) -> Any:
        """The parameter at u, exact at both ends."""
        return self.low * (1 - u) + self.high * u

    def zone_at(self, u: float) -> Zone:
        """The zone, with the lattice that the model has there."""
        return replace(self.zone, lattice=self.model(min(max(u, 0.0), 1.0)).lattice)

    @contextmanager
    def fixed(self, u: float) -> Iterator[Bands]:
        """The bands at one value, with their work counted."""
        bands = self.bands(float(u)).uncounted()
        yield bands
        self.diagonalizations += bands.diagonalizations

    def hoppings(self, u: float) -> Hoppings:
        """The hoppings in search coordinates."""
        edge = min(max(u, 0.0), 1.0)
        inside = self.zone.restrict(self.model(edge).table.hoppings)
        return inside if u == edge else combined((inside, 1.0), (self._slope(edge), u - edge))

    def offset(self, u: float) -> float:
        """The energy from which the bands at u are measured."""
        return self._offsets[u] if u in self._offsets else self.bands(u).offset

    def change(self, start: float, end: float) -> float:
        """About how far any gap can move between two values: by the spread of the change of H."""
        step = combined((self.hoppings(end), 1.0), (self.hoppings(start), -1.0))
        # The root mean square eigenvalue is about a third of the spread.
        return 3 * float(np.sqrt((np.abs(step.amplitude) ** 2).sum() / step.size))

    def sample(self, x: Array, rows: slice) -> Sample:
        """The sample at points (x, u). Of dH/du, only the block of `rows` is filled in."""
        samples = []
        for *place, u in x.tolist():
            with self.fixed(u) as bands:
                energies, vectors, slopes = bands.sample(np.array([place]), rows)
            slope = self._slope(min(max(u, 0.0), 1.0))
            terms = slope.amplitude * np.exp(2j * np.pi * (slope.cells @ place))[slope.cell]
            along_u = np.zeros_like(slopes[:, :1])
            along_u[0, 0, :, rows] = (vectors[0, slope.row].conj().T * terms) @ vectors[
                0, slope.column
            ]
            samples.append(Sample(energies, vectors, np.concatenate([slopes, along_u], axis=1)))
        return join(samples)

    def _slope(self, u: float) -> Hoppings:
        if self._derivative is None or abs(self._derivative[0] - u) > SAME_DERIVATIVE:
            before, after = max(u - DIFFERENCE_STEP, 0.0), min(u + DIFFERENCE_STEP, 1.0)
            weight = 1 / (after - before)
            ends = (self.hoppings(after), weight), (self.hoppings(before), -weight)
            self._derivative = u, combined(*ends)
        return self._derivative[1]

    def forget(self) -> None:
        """Drop the shared derivative, so that what follows does not depend on what came before."""
        self._derivative = None

    def _bands(self, u: float) -> Bands:
        bands = bands_of(self.hoppings(u)).narrowed(*self.window)
        self._offsets[u] = bands.offset
        return bands

    def _model(self, u: float) -> Model:
        value = min(max(float(self.value(u)), self.low), self.high)
        try:
            model = self._build(value)
            shape = model.size, model.dimension
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else repr(error)
            raise InputError(
                f"The model failed at {self.parameter} = {value!r}: {cause}"
            ) from error
        if self.samples and shape != (first := (self.samples[0].size, self.samples[0].dimension)):
            raise InputError(
                f"At {self.parameter} = {value!r} the model has {shape[0]} bands in {shape[1]}D, "
                f"but {first[0]} in {first[1]}D at {self.low!r}. Track each part alone."
            )
        return model


def combined(first: tuple[Hoppings, float], second: tuple[Hoppings, float]) -> Hoppings:
    """The weighted sum of two tables."""
    (one, weight), (other, other_weight) = first, second
    if all(
        np.array_equal(getattr(one, n), getattr(other, n))
        for n in ("cells", "cell", "row", "column")
    ):
        return replace(one, amplitude=weight * one.amplitude + other_weight * other.amplitude)
    cells = np.concatenate([one.cells, other.cells])
    _, distinct, place = np.unique(cell_keys(cells), return_index=True, return_inverse=True)
    cell = place[np.concatenate([one.cell, other.cell + len(one.cells)])]
    shape = len(distinct), one.size, one.size
    row, column = np.concatenate([one.row, other.row]), np.concatenate([one.column, other.column])
    keys, entry = np.unique(np.ravel_multi_index((cell, row, column), shape), return_inverse=True)
    amplitude = np.zeros(len(keys), complex)
    np.add.at(amplitude, entry, np.r_[weight * one.amplitude, other_weight * other.amplitude])
    cell, row, column = np.unravel_index(keys, shape)
    return Hoppings(one.size, cells[distinct], cell, row, column, amplitude)


def _builder(source: Any, parameter: str) -> Callable[[float], Model]:
    if callable(source):
        try:
            inspect.signature(source).bind_partial(**{parameter: 0.0})
        except TypeError:
            raise InputError(f"The function takes no keyword {quoted(parameter)}.") from None
        except ValueError:  # no signature to check
            pass
        return lambda value: load(source(**{parameter: value}))
    model = load(source)
    if parameter not in model.parameters:
        model.with_parameters(**{parameter: 0.0})  # raises, naming the parameters that exist
    return lambda value: model.with_parameters(**{parameter: value})
