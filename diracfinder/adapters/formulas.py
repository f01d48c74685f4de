"""Models given as a matrix H(k): a Python function, a SymPy matrix, or text in a TOML file."""

import inspect
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from diracfinder.adapters.fourier import hoppings_of
from diracfinder.arrays import Array
from diracfinder.core.checks import checked_lattice
from diracfinder.core.table import HoppingTable, Recipe
from diracfinder.errors import InputError

Values = Mapping[str, Any]
Formula = Callable[[list[float], Values], Any]  # of Cartesian k, and the parameters

K_NAMES = {f"k{bar}{axis}": index for index, axis in enumerate("xyz") for bar in ("", "_")}
# Stands for a parameter that is zero or unset, when the orbitals' positions are first sought.
_GENERIC = 0.37


def formula_recipe(
    name: str,
    where: str,
    formula: Formula,
    components: int,
    defaults: Values,
    lattice: Callable[[Values], Any] | None,
    finish: Callable[[HoppingTable, Values], HoppingTable] = lambda table, _: table,
) -> Recipe:
    """The recipe of a formula in this many `components` of k. `finish` adds the source's facts."""
    if not components:
        raise InputError(f"{where}: H does not depend on kx, ky or kz, so it has no bands.")

    def recovered(values: Values, like: Array | None) -> HoppingTable:
        vectors, notes = np.eye(components), list[str]()
        if lattice is None:
            shape = "a chain", "square", "cubic", "hypercubic"
            notes.append(
                f"No lattice was given, so it is {shape[min(components, 4) - 1]}, with constant 1."
            )
        elif (vectors := checked_lattice(lattice(values), where)).shape[1] < components:
            raise InputError(
                f"{where}: H takes {components} components of k, but the lattice vectors have "
                f"{vectors.shape[1]}."
            )
        reciprocal = 2 * np.pi * np.linalg.pinv(vectors).T
        hoppings, positions = hoppings_of(
            lambda k: formula((k @ reciprocal).tolist(), values), len(vectors), where, like
        )
        return HoppingTable(hoppings, vectors, positions, name, notes=tuple(notes))

    @cache
    def usual_positions() -> Array | None:
        """One gauge for every value of the parameters, or a track would see H jump."""
        try:
            return recovered(
                {key: value or _GENERIC for key, value in defaults.items()}, None
            ).orbitals
        except InputError:
            return None

    def on_lattice(vectors: Any) -> Recipe:
        return formula_recipe(name, where, formula, components, defaults, lambda _: vectors, finish)

    def build(values: Values) -> HoppingTable:
        return finish(recovered(values, usual_positions() if defaults else None), values)

    return Recipe(name, build, defaults, on_lattice=on_lattice)


def components_used(names: Iterable[str]) -> int:
    """How many components of k a formula with these names needs."""
    return 1 + max((K_NAMES[name] for name in names if name in K_NAMES), default=-1)


def is_function_of_k(source: Any) -> bool:
    """Whether this is a function whose first argument is kx, or k_x."""
    try:
        return (
            callable(source) and K_NAMES.get(next(iter(inspect.signature(source).parameters))) == 0
        )
    except (TypeError, ValueError, StopIteration):
        return False


def from_function(function: Callable[..., Any], lattice: Any = None) -> Recipe:
    """`function(kx, ky, ...)`. Its later keywords that are unset or numbers are parameters."""
    if not callable(function):
        raise InputError("from_function takes a function of kx, ky, ..., and then the lattice.")
    name = getattr(function, "__name__", "").strip("<>") or "function"
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # no signature to read
        arguments = []
    named = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    count = sum(argument.name in K_NAMES for argument in named)
    if not count and lattice is not None:
        count = checked_lattice(lattice, name).shape[1]
    placed = [a for a in named if a.kind != a.KEYWORD_ONLY][:count]
    defaults = {
        a.name: None if a.default is a.empty else a.default
        for a in named
        if a not in placed and (a.default is a.empty or isinstance(a.default, numbers.Number))
    }

    def formula(k: list[float], values: Values) -> Any:
        # A parameter with a whole default may count something, so it stays whole where it can.
        whole = {
            key: int(value)
            for key, value in values.items()
            if isinstance(defaults[key], int) and isinstance(value, float) and value.is_integer()
        }
        return function(*k[:count], **{**values, **whole})

    return formula_recipe(
        name, name, formula, count, defaults, None if lattice is None else lambda _: lattice
    )


def is_sympy_matrix(source: Any) -> bool:
    """Whether this is a SymPy matrix, without importing the library."""
    return type(source).__module__.startswith("sympy.") and getattr(source, "is_Matrix", False)


def from_sympy(matrix: Any) -> Recipe:
    """Its symbols, other than the components of k, are parameters."""
    import sympy

    symbols = sorted(matrix.free_symbols, key=str)
    names = [re.sub(r"^k_\{(.)\}$", r"k_\1", str(symbol)) for symbol in symbols]
    # Dummy arguments keep the symbols' names out of the code that SymPy generates.
    try:
        evaluate = sympy.lambdify(symbols, sympy.Matrix(matrix), "numpy", dummify=True, cse=True)
    except Exception as error:
        raise InputError(f"The SymPy matrix cannot be evaluated: {error!r}") from error
    formula = named_formula(lambda known: evaluate(*(known[name] for name in names)))
    defaults = dict.fromkeys(name for name in names if name not in K_NAMES)
    return formula_recipe(
        "SymPy matrix", "SymPy matrix", formula, components_used(names), defaults, None
    )


def named_formula(evaluate: Callable[[Values], Any]) -> Formula:
    """A formula from a function of one mapping, which holds k's components by name too."""
    return partial(_by_name, evaluate)


def _by_name(evaluate: Callable[[Values], Any], k: list[float], values: Values) -> Any:
    return evaluate(
        {**values, **{name: k[axis] for name, axis in K_NAMES.items() if axis < len(k)}}
    )
