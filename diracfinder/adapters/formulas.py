"""Models given as a matrix H(k): a Python function, a SymPy matrix, or text in a TOML file."""

import inspect
import itertools
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from inspect import Parameter
from typing import Any

import numpy as np

from diracfinder.adapters.fourier import hoppings_of
from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import HoppingTable, Recipe

Values = Mapping[str, Any]
Formula = Callable[[list[complex], Values], Any]  # of Cartesian k, and the parameters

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
    """Whether this is a function that begins with the components of k, kx among them."""
    try:
        names = inspect.signature(source).parameters if callable(source) else {}
    except (TypeError, ValueError):
        return False
    return 0 in (K_NAMES[name] for name in itertools.takewhile(K_NAMES.__contains__, names))


def from_function(function: Callable[..., Any], lattice: Any = None) -> Recipe:
    """`function(kx, ky, ...)`. Its other keywords that are unset or numbers are parameters."""
    if not callable(function):
        raise InputError("from_function takes a function of kx, ky, ..., and then the lattice.")
    name = getattr(function, "__name__", "").strip("<>") or "function"
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # no signature to read
        arguments = [Parameter("k", Parameter.VAR_POSITIONAL)]
    vectors = None if lattice is None else checked_lattice(lattice, name)
    placed, named = _axes_of(arguments, vectors)
    taken = {*named, *(argument.name for argument in arguments[: len(placed)])}
    defaults = {
        a.name: None if a.default is a.empty else a.default
        for a in arguments
        if a.name not in taken and a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)
        if a.default is a.empty or isinstance(a.default, numbers.Number)
    }

    def formula(k: list[complex], values: Values) -> Any:
        # A parameter with a whole default may count something, so it stays whole where it can.
        whole = {
            key: int(value)
            for key, value in values.items()
            if isinstance(defaults[key], int) and isinstance(value, float) and value.is_integer()
        }
        components = {key: k[axis] for key, axis in named.items()}
        return function(*(k[axis] for axis in placed), **{**values, **whole, **components})

    count = 1 + max([*placed, *named.values()], default=-1)
    recipe = formula_recipe(
        name, name, formula, count, defaults, None if lattice is None else lambda _: lattice
    )
    # Which arguments are components of k can depend on the lattice.
    return replace(recipe, on_lattice=partial(from_function, function))


def _axes_of(arguments: list[Parameter], lattice: Array | None) -> tuple[list[int], dict[str, int]]:
    """The Cartesian axes of k that are passed by place, and those passed by name."""
    space = 3 if lattice is None else lattice.shape[1]
    is_periodic = [lattice is None or lattice[:, axis : axis + 1].any() for axis in range(3)]
    axes = {
        a.name: K_NAMES[a.name]
        for a in arguments
        if a.name in K_NAMES and (a.default is a.empty or is_periodic[K_NAMES[a.name]])
    }
    if not axes:  # other names stand for kx, ky and kz in turn, unless they have defaults
        required = [a for a in arguments if a.kind <= a.VAR_POSITIONAL and a.default is a.empty]
        any_number = any(a.kind == a.VAR_POSITIONAL for a in required)
        return list(range(space if any_number else min(space, len(required)))), {}
    if len(axes) == space:  # such as kx and kz, with a lattice given in their plane
        axes = {key: sorted(axes.values()).index(axis) for key, axis in axes.items()}
    by_place = [a.name for a in arguments if a.kind == a.POSITIONAL_ONLY and a.name in axes]
    return [axes.pop(key) for key in by_place], axes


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


def _by_name(evaluate: Callable[[Values], Any], k: list[complex], values: Values) -> Any:
    return evaluate(
        {**values, **{name: k[axis] for name, axis in K_NAMES.items() if axis < len(k)}}
    )
