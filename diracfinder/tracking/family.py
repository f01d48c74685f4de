"""A model as a function of its varied parameters. Each is scaled to a u that runs from 0 to 1."""

import inspect
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from diracfinder.adapters.formulas import is_function_of_k
from diracfinder.arrays import Array, generic_points
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.box import zone_of
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.large import WINDOW_FROM, bands_of
from diracfinder.hamiltonian.limits import MAX_VARIATION
from diracfinder.hamiltonian.table import Hoppings
from diracfinder.hamiltonian.zone import Zone
from diracfinder.model import Model, load
from diracfinder.scales import MARGIN, MOST_NUMBERS
from diracfinder.tracking.interpolation import (
    CHECKED,
    Interpolant,
    fitted_interpolant,
    linear_interpolant,
)

# Where the family is sampled to choose its coordinates and to recognise it in a checkpoint.
_SAMPLED = (0.0, 0.2719, 0.5173, 0.7937, 1.0)
CACHED_MODELS = 16
# A model of more microseconds for each k is searched at fewer places, down to this share of them.
# Each search then keeps higher minima, and the checks ask for as many more as the events need.
CHEAP_POINT, LEAST_SHARE = 100.0, 1 / 6

Place = tuple[float, ...]  # one u for each parameter


class ModelFamily:
    """The user's family. It is never called outside the ranges."""

    def __init__(self, source: Any, ranges: Sequence[tuple[Any, Any]], caller: str) -> None:
        """`caller` is the function that errors name."""
        ends = []
        for name, bounds in ranges:
            ends.append(real_array(bounds, "the range", caller))
            if ends[-1].shape != (2,) or ends[-1][0] == ends[-1][1]:
                raise InputError(
                    f"{caller}: the range must be two different numbers, not {quoted(bounds)}."
                )
            if not isinstance(name, str):
                raise InputError(f"{caller}: the parameter must be a name, not {quoted(name)}.")
        self.names = [name for name, _ in ranges]
        self.low, self.high = np.min(ends, axis=1), np.max(ends, axis=1)
        self.build, linear = _builder(source, self.names)
        self._knots: list[list[float]] | None = None
        if set(self.names) <= set(linear):
            inner = [
                (np.array(linear[name]) - low) / (high - low)
                for name, low, high in zip(self.names, self.low, self.high, strict=True)
            ]
            self._knots = [[0.0, *(u for u in own.tolist() if 0 < u < 1), 1.0] for own in inner]
        # The second parameter takes its values in another order, to leave the diagonal.
        places = [(u, _SAMPLED[2 * n % len(_SAMPLED)])[: len(ends)] for n, u in enumerate(_SAMPLED)]
        self.samples: list[Model] = []
        for place in itertools.product(*self._knots) if self._knots else places:
            self.samples.append(self._model(place))
        first = self.samples[0]
        self.numbers = max(len(m.table.hoppings.cells) * m.size**2 for m in self.samples)
        # A model with its bands takes several times its own numbers.
        self.cache_size = int(np.clip(MOST_NUMBERS / MARGIN / self.numbers, 1, CACHED_MODELS))
        self._building = threading.Lock()  # the user's function is called by one thread at a time
        self._cached = lru_cache(self.cache_size)(self._model)
        self.zone = zone_of([model.table for model in self.samples], first.fixed)
        if not self._knots:
            self._check_variation(caller)
        self.has_one_lattice = (
            len({np.asarray(m.lattice, float).tobytes() for m in self.samples}) == 1
        )

    @cached_property
    def share_of_searches(self) -> float:
        """Of the searches that a small model gets, the share that this one can afford."""
        cost = bands_of(self.samples[0].table.hoppings).cost
        return float(np.clip(CHEAP_POINT / cost, LEAST_SHARE, 1))

    @cached_property
    def polynomial(self) -> Interpolant | None:
        """The hoppings at every u, unless there are overlaps, or they would fill the memory."""
        is_large = self.samples[0].size > WINDOW_FROM and self.numbers * CHECKED > MOST_NUMBERS
        if is_large or any(m.table.hoppings.overlaps for m in self.samples):
            return None
        if self._knots:
            return linear_interpolant(self.hoppings, self._knots)
        return fitted_interpolant(self.hoppings, len(self.names), self.numbers)

    def model(self, u: Any) -> Model:
        """The model at u, or at the nearest edge of the range."""
        with self._building:
            return self._cached(tuple(np.clip(np.atleast_1d(u), 0.0, 1.0).tolist()))

    def values(self, u: Any) -> Array:
        """(..., parameters): their values at u, exact at both ends."""
        return self.low * (1 - u) + self.high * u

    def value(self, u: Any) -> Any:
        """The same for a family of one parameter, with u of any shape."""
        return self.low[0] * (1 - u) + self.high[0] * u

    def zone_at(self, u: Any) -> Zone:
        """The zone, with the lattice that the model has there."""
        return (
            self.zone if self.has_one_lattice else replace(self.zone, lattice=self.model(u).lattice)
        )

    def fermi_level(self, u: Any) -> float | None:
        """That of the model at u."""
        levels = {model.table.fermi_level for model in self.samples}
        return levels.pop() if len(levels) == 1 else self.model(u).table.fermi_level

    def hoppings(self, u: Any) -> Hoppings:
        """The hoppings in search coordinates."""
        return self.zone.restrict(self.model(u).table.hoppings)

    def change(self, start: Any, end: Any) -> float:
        """About how far any gap can move between two places: by the spread of the change of H."""
        distance = self.polynomial.distance if self.polynomial else self._distance
        # The root mean square eigenvalue is about a third of the spread.
        return 3 * distance(np.clip(start, 0, 1), np.clip(end, 0, 1)) / self.samples[0].size ** 0.5

    def _distance(self, start: Array, end: Array) -> float:
        step = Hoppings.combined((self.hoppings(end), 1.0), (self.hoppings(start), -1.0))
        return float(np.linalg.norm(step.amplitude))

    def _check_variation(self, caller: str) -> None:
        """Refuse a range over which H changes more often than any search could resolve."""
        size = max(np.linalg.norm(model.table.hoppings.amplitude) for model in self.samples)
        step = 1 / (MAX_VARIATION * np.pi) ** 2
        places = generic_points(3, len(self.names))
        for name, along in zip(self.names, step * np.eye(len(self.names)), strict=True):
            # Two places of three must agree, since one may lie on a jump, or at a turn.
            changes = [self._distance(place, place + along) for place in places]
            if np.median(changes) > MAX_VARIATION * step * size:
                raise InputError(
                    f"{caller}: over this range of {name}, H changes by more than the limit of "
                    f"{MAX_VARIATION} times its own size. Give a shorter range, such as one period."
                )

    def _model(self, u: Place) -> Model:
        values = np.clip(self.values(np.array(u)), self.low, self.high).tolist()
        given = dict(zip(self.names, values, strict=True))
        where = ", ".join(f"{name} = {value!r}" for name, value in given.items())
        try:
            model = self.build(**given)
            shape = model.size, model.dimension
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else repr(error)
            raise InputError(f"The model failed at {where}: {cause}") from error
        if self.samples and shape != (first := (self.samples[0].size, self.samples[0].dimension)):
            raise InputError(
                f"At {where} the model has {shape[0]} bands in {shape[1]}D, but {first[0]} in "
                f"{first[1]}D at the start of the range. Track each part alone."
            )
        if self.samples and model.box != self.samples[0].box:
            raise InputError(
                f"At {where} the model has another box than at the start of the range."
            )
        return model


def _builder(
    source: Any, names: list[str]
) -> tuple[Callable[..., Model], Mapping[str, tuple[float, ...]]]:
    """The model as a function of these parameters, and those in which it is linear."""
    if callable(source) and not is_function_of_k(source):
        for name in names:
            try:
                inspect.signature(source).bind_partial(**{name: 0.0})
            except TypeError:
                raise InputError(f"The function takes no keyword {quoted(name)}.") from None
            except ValueError:  # no signature to check
                pass
        return (lambda **values: load(source(**values))), {}
    model = load(source)
    for name in names:
        if name not in model.parameters:
            model.with_parameters(**{name: 0.0})  # raises, naming the parameters that exist
    return model.with_parameters, model.linear
