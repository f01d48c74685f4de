"""A model as a function of its varied parameters. Each is scaled to a u that runs from 0 to 1."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from diracfinder.adapters.formulas import is_function_of_k
from diracfinder.arrays import Array, generic_points
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.limits import MAX_VARIATION
from diracfinder.hamiltonian.table import Hoppings
from diracfinder.hamiltonian.zone import Zone, hopping_metric
from diracfinder.model import Model, load

# Where the family is sampled to choose its coordinates and to recognise it in a checkpoint.
_SAMPLED = (0.0, 0.2719, 0.5173, 0.7937, 1.0)
CACHED_MODELS = 16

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
        self.build = _builder(source, self.names)
        self._cached = lru_cache(CACHED_MODELS)(self._model)
        self.samples: list[Model] = []
        for index in range(len(_SAMPLED)):
            # The second parameter takes its values in another order, to leave the diagonal.
            place = (_SAMPLED[index], _SAMPLED[2 * index % len(_SAMPLED)])[: len(ends)]
            self.samples.append(self.model(place))
        metric = sum(hopping_metric(model.table.hoppings) for model in self.samples)
        first = self.samples[0]
        self.zone = Zone.of(np.asarray(metric), first.lattice, first.fixed)
        self._check_variation(caller)
        self.has_one_lattice = (
            len({np.asarray(m.lattice, float).tobytes() for m in self.samples}) == 1
        )

    def model(self, u: Any) -> Model:
        """The model at u, or at the nearest edge of the range."""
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

    def hoppings(self, u: Any) -> Hoppings:
        """The hoppings in search coordinates."""
        return self.zone.restrict(self.model(u).table.hoppings)

    def change(self, start: Any, end: Any) -> float:
        """About how far any gap can move between two places: by the spread of the change of H."""
        step = Hoppings.combined((self.hoppings(end), 1.0), (self.hoppings(start), -1.0))
        # The root mean square eigenvalue is about a third of the spread.
        return 3 * float(np.sqrt((np.abs(step.amplitude) ** 2).sum() / step.size))

    def _check_variation(self, caller: str) -> None:
        """Refuse a range over which H changes more often than any search could resolve."""
        size = max(np.linalg.norm(model.table.hoppings.amplitude) for model in self.samples)
        size, step = 3 * size / np.sqrt(self.samples[0].size), 1 / (MAX_VARIATION * np.pi) ** 2
        places = generic_points(3, len(self.names))
        for name, along in zip(self.names, step * np.eye(len(self.names)), strict=True):
            # Two places of three must agree, since one may lie on a jump, or at a turn.
            changes = [self.change(place, place + along) for place in places]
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
        return model


def _builder(source: Any, names: list[str]) -> Callable[..., Model]:
    if callable(source) and not is_function_of_k(source):
        for name in names:
            try:
                inspect.signature(source).bind_partial(**{name: 0.0})
            except TypeError:
                raise InputError(f"The function takes no keyword {quoted(name)}.") from None
            except ValueError:  # no signature to check
                pass
        return lambda **values: load(source(**values))
    model = load(source)
    for name in names:
        if name not in model.parameters:
            model.with_parameters(**{name: 0.0})  # raises, naming the parameters that exist
    return model.with_parameters
