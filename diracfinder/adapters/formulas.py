"""Models given as a matrix H(k): a Python function, a SymPy matrix, or text in a TOML file."""

import inspect
import itertools
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from diracfinder.adapters.recovery import Formula, Matrix, Values
from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.box import K_NAMES
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import Recipe


def is_function_of_k(source: Any) -> bool:
    """Whether this is a function that begins with the components of k, kx among them."""
    try:
        names = inspect.signature(source).parameters if callable(source) else {}
    except (TypeError, ValueError):
        return False
    return 0 in (K_NAMES[name] for name in itertools.takewhile(K_NAMES.__contains__, names))


def from_function(
    function: Callable[..., Any], lattice: Any = None, box: Array | None = None
) -> Recipe:
    """`function(kx, ky, ...)`. Its other keywords that are unset or numbers are parameters."""
    if not callable(function):
        raise InputError("from_function takes a function of kx, ky, ..., and then the lattice.")
    name = getattr(function, "__name__", "").strip("<>") or "function"
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # no signature to read
        arguments = [Parameter("k", Parameter.VAR_POSITIONAL)]
    vectors = None if lattice is None else checked_lattice(lattice, name)
    placed, named = _axes_of(arguments, vectors if box is None else np.diag(box[1] - box[0]))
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

    recipe = Formula(name, name, formula, {*placed, *named.values()}, defaults).recipe(
        None if lattice is None else lambda _: lattice, box
    )
    # Which arguments are components of k can depend on the lattice.
    on_lattice, in_box = partial(from_function, function), partial(from_function, function, None)
    return replace(recipe, on_lattice=on_lattice, in_box=in_box)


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
    axes = axes_of(names)
    formula = by_name(lambda known: evaluate(*(known[name] for name in names)), axes)
    defaults = dict.fromkeys(name for name in names if name not in axes)
    return Formula("SymPy matrix", "SymPy matrix", formula, set(axes.values()), defaults).recipe()


def axes_of(names: Iterable[str]) -> dict[str, int]:
    """The axis of each component of k among these names. Where there is none, `k` is one."""
    names = list(names)
    return {name: K_NAMES[name] for name in names if name in K_NAMES} or {
        k: 0 for k in names if k == "k"
    }


def by_name(evaluate: Callable[[Values], Any], axes: Mapping[str, int]) -> Matrix:
    """H from a function of one mapping, which holds k's components by name too."""
    return lambda k, values: evaluate({**values, **{name: k[axis] for name, axis in axes.items()}})
