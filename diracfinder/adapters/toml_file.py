"""TOML model files, whose numbers may be arithmetic in named parameters."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from diracfinder.adapters.expressions import parse_expression
from diracfinder.adapters.formulas import (
    K_NAMES,
    Formula,
    components_used,
    formula_recipe,
    named_formula,
)
from diracfinder.adapters.rows import table_from_rows
from diracfinder.errors import InputError, choices, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.table import HoppingTable, Recipe

_TEXT_KEYS = ("name", "description", "energy_unit", "length_unit")
_NUMERIC_KEYS = ("lattice", "orbitals", "onsite", "fermi_level")
_KEYS = (*_TEXT_KEYS, *_NUMERIC_KEYS, "hoppings", "overlaps", "hamiltonian", "parameters", "fitted")
_HOPPING_KEYS = ("amplitude", "i", "j", "R")

Values = Mapping[str, Any]


def is_toml(text: str) -> bool:
    """Whether the text has the key that every model file needs."""
    return bool(re.search(r"(?m)^[ \t]*((hoppings|hamiltonian)[ \t]*=|\[\[hoppings\]\])", text))


def read_toml(text: str, path: Path) -> Recipe:
    """The model that a TOML file describes, checked at its default parameters."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None

    def place(key: str) -> str:
        return f"{path}, line {_key_line(text, key)}"

    for key, value in document.items():
        if key not in _KEYS:
            raise InputError(f"{place(key)}: unknown key {quoted(key)}. {choices(key, _KEYS)}")
        if key in _TEXT_KEYS and not isinstance(value, str):
            raise InputError(f"{place(key)}: `{key}` must be text in quotes.")
    if not isinstance(fitted := document.get("fitted", False), bool):
        raise InputError(f"{place('fitted')}: `fitted` must be true or false.")
    defaults = _parameters(document.get("parameters", {}), place)
    numeric = {
        key: _compile(document[key], defaults, place(key))
        for key in _NUMERIC_KEYS
        if key in document
    }
    name = document.get("name", path.name.split(".")[0])

    def finish(table: HoppingTable, values: Values) -> HoppingTable:
        fermi_level = None
        if "fermi_level" in numeric:
            level = real_array(numeric["fermi_level"](values), "the Fermi level", str(path))
            if level.ndim:
                raise InputError(f"{place('fermi_level')}: the Fermi level is one number.")
            fermi_level = float(level)
        units = {key: document.get(key, "") for key in ("energy_unit", "length_unit")}
        return replace(table, name=name, fermi_level=fermi_level, fitted=fitted, **units)

    if "hamiltonian" in document:
        formula, components = _formula(document, defaults, place)
        parts = formula, components, defaults, numeric.get("lattice"), finish
        recipe = formula_recipe(name, place("hamiltonian"), *parts)
        return replace(recipe, description=document.get("description", ""))
    if not isinstance(document.get("hoppings"), list):
        raise InputError(
            f"{path}: needs `hoppings`, a list of [amplitude, i, j, R], or a matrix `hamiltonian`."
        )
    if not isinstance(document.get("overlaps", []), list):
        raise InputError(f"{place('overlaps')}: `overlaps` is a list of [overlap, i, j, R].")
    name_row = {key: _row_namer(text, key) for key in ("hoppings", "overlaps")}
    rows = {
        key: [_hopping(row, defaults, f"{path}, {named(n)}") for n, row in enumerate(document[key])]
        for key, named in name_row.items()
        if key in document
    }

    def build(values: Values) -> HoppingTable:
        given = {key: evaluate(values) for key, evaluate in numeric.items()}
        given |= {key: [(value(values), *bond) for value, bond in own] for key, own in rows.items()}
        parts = (
            given.get(key) for key in ("lattice", "hoppings", "onsite", "orbitals", "overlaps")
        )
        lattice, hoppings, onsite, orbitals, overlaps = parts
        table = table_from_rows(
            lattice, hoppings or [], onsite, orbitals, overlaps, where=str(path), name_rows=name_row
        )
        return finish(table, values)

    return Recipe(name, build, defaults, document.get("description", ""))


def _formula(
    document: Values, defaults: Values, place: Callable[[str], str]
) -> tuple[Formula, int]:
    """The matrix as a function, and how many components of k it needs."""
    for key in "hoppings", "overlaps", "onsite", "orbitals":
        if key in document:
            raise InputError(f"{place(key)}: `{key}` does not go with a matrix `hamiltonian`.")
    for name in K_NAMES.keys() & defaults.keys():
        raise InputError(f"{place(name)}: {name} is a component of k, and cannot be a parameter.")
    matrix, where = document["hamiltonian"], place("hamiltonian")
    square = isinstance(matrix, list) and matrix
    if not square or any(not isinstance(row, list) or len(row) != len(matrix) for row in matrix):
        raise InputError(f"{where}: `hamiltonian` must be a square matrix, as a list of rows.")
    # A large matrix repeats a few entries, and each of those is read and evaluated once.
    names, entries = {**defaults, **K_NAMES}, list[Callable[[Values], Any]]()
    numbers: dict[str, int] = {}
    for i, row in enumerate(matrix):
        for j, entry in enumerate(row):
            if numbers.setdefault(repr(entry), len(entries)) == len(entries):
                entries.append(_compile(entry, names, f"{where}, entry ({i}, {j})", 2))
    places = np.array([[numbers[repr(entry)] for entry in row] for row in matrix])
    formula = named_formula(lambda known: np.array([entry(known) for entry in entries])[places])
    return formula, components_used(re.findall(r"\w+", str(matrix)))


def _parameters(given: Any, place: Callable[[str], str]) -> dict[str, float | complex]:
    if not isinstance(given, dict):
        raise InputError(f"{place('parameters')}: write [parameters], then name = value lines.")
    defaults: dict[str, float | complex] = {}
    for name, value in given.items():
        if name in ("hoppings", "overlaps", "hamiltonian", *_NUMERIC_KEYS):
            raise InputError(f"{place(name)}: move `{name}` above the [parameters] heading.")
        if not name.isidentifier() or isinstance(value, list):
            raise InputError(f"{place(name)}: a parameter has a one-word name and one number.")
        number = _compile(value, {}, place(name))({})
        defaults[name] = number if number.imag else number.real
    return defaults


def _hopping(row: Any, names: Values, where: str) -> tuple[Callable[[Values], Any], list[Any]]:
    if isinstance(row, dict) and set(row) == set(_HOPPING_KEYS):
        row = [row[key] for key in _HOPPING_KEYS]
    if not isinstance(row, list) or len(row) != 4 or isinstance(row[0], list):
        raise InputError(
            f"{where}: a hopping is [amplitude, i, j, R], or a table with just those four keys."
        )
    return _compile(row[0], names, where), row[1:]


def _compile(item: Any, names: Values, where: str, depth: int = 0) -> Callable[[Values], Any]:
    """A number, an expression or nested lists of them, as a function of the parameters."""
    if isinstance(item, list) and depth < 2:
        parts = [_compile(part, names, where, depth + 1) for part in item]
        return lambda values: [part(values) for part in parts]
    if isinstance(item, bool) or not isinstance(item, int | float | str):
        raise InputError(f"{where}: expected a number or an expression, not {quoted(item)}.")
    if not isinstance(item, str):
        number = complex(real_array(item, "numbers", where))
        return lambda _: number
    try:
        expression = parse_expression(item, names)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None

    def evaluate(values: Values) -> complex:
        try:
            return expression(values)
        except InputError as error:
            raise type(error)(f"{where}: {error}") from None

    return evaluate


def _key_line(text: str, key: str) -> int:
    match = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}[\"' \t]*[=\].]", text)
    return text.count("\n", 0, match.start()) + 1 if match else 1


def _row_namer(text: str, key: str) -> Callable[[int], str]:
    """Names the line on which each row of a list starts."""

    @cache
    def starts() -> list[int]:  # tomllib keeps no positions
        lines = text.split("\n")
        if headed := [number for number, line in enumerate(lines, 1) if f"[[{key}]]" in line]:
            return headed
        first, depth, found = _key_line(text, key), 0, []
        for number, line in enumerate(lines[first - 1 :], first):
            for token in re.findall(r"\"[^\"]*\"|'[^']*'|#.*|[\[\]{}]", line):
                depth += (token in "[{") - (token in "]}")
                if token in "[{" and depth == 2:
                    found.append(number)
            if depth <= 0:
                break
        return found

    return lambda index: f"line {starts()[index]}" if index < len(starts()) else f"row {index + 1}"
