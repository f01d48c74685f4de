"""TOML model files, whose numbers may be arithmetic in named parameters."""

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from diracfinder.adapters.expressions import Expression, adjoint, parse_expression
from diracfinder.adapters.formulas import axes_of, by_name
from diracfinder.adapters.recovery import Formula, Matrix
from diracfinder.adapters.rows import table_from_rows
from diracfinder.arrays import Array
from diracfinder.errors import InputError, choices, quoted
from diracfinder.hamiltonian.box import K_NAMES, checked_box
from diracfinder.hamiltonian.checks import real_array
from diracfinder.hamiltonian.table import HoppingTable, Recipe

_TEXT_KEYS = ("name", "description", "energy_unit", "length_unit")
_NUMERIC_KEYS = ("lattice", "orbitals", "onsite", "fermi_level")
_KEYS = (
    *_TEXT_KEYS,
    *_NUMERIC_KEYS,
    "hoppings",
    "overlaps",
    "hamiltonian",
    "parameters",
    "fitted",
    "box",
)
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
        raise InputError(f"{path}: not valid TOML: {error}.{_hint(text, error)}") from None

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
        matrix, axes = _formula(document, defaults, place)
        box = _box(document, place("box")) if "box" in document else None
        formula = Formula(name, place("hamiltonian"), matrix, axes, defaults, finish)
        recipe = formula.recipe(numeric.get("lattice"), box)
        return replace(recipe, description=document.get("description", ""))
    if "box" in document:
        raise InputError(f"{place('box')}: a box goes with a `hamiltonian` that is a polynomial.")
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


def _hint(text: str, error: Exception) -> str:
    """For the two ways in which a formula that is pasted from a paper breaks TOML."""
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if (key := re.match(r"\s*(\w+)\s*=", line)) and not key[1].isascii():
        return f' A key with a Greek letter needs quotes, as in "{key[1]}" = 1.'
    return " A formula with backslashes needs single quotes." * ("\\" in line)


def _box(document: Values, where: str) -> Array:
    if "lattice" in document:
        raise InputError(f"{where}: give a box or a lattice, not both.")
    if not isinstance(sides := document["box"], dict):
        raise InputError(f"{where}: write box = {{kx = [low, high], ky = [low, high]}}.")
    return checked_box({name: _compile(ends, {}, where)({}) for name, ends in sides.items()}, where)


def _formula(
    document: Values, defaults: Values, place: Callable[[str], str]
) -> tuple[Matrix, set[int]]:
    """The matrix as a function, and the axes of k that it takes."""
    for key in "hoppings", "overlaps", "onsite", "orbitals":
        if key in document:
            raise InputError(f"{place(key)}: `{key}` does not go with a matrix `hamiltonian`.")
    for name in K_NAMES.keys() & defaults.keys():
        raise InputError(f"{place(name)}: {name} is a component of k, and cannot be a parameter.")
    matrix, where = document["hamiltonian"], place("hamiltonian")
    varying = [*K_NAMES, *["k"] * ("k" not in defaults)]
    if isinstance(matrix, str):
        entries = [_expression(matrix, defaults, where, varying, pauli=True)]
        evaluate: Callable[[Values], Any] = entries[0]
        if not entries[0].kinds:
            raise InputError(f"{where}: one formula needs Pauli matrices, such as σx or sigma_x.")
    else:
        entries, places = _entries(matrix, defaults, varying, where)

        def evaluate(known: Values) -> Any:
            return np.array([entry(known) for entry in entries])[places]

    used = {name for entry in entries for name in entry.names if name in varying}
    axes, space = axes_of(used), document.get("box") or document.get("lattice") or [0]
    if "k" in used and (len(used) > 1 or not isinstance(space, list | dict) or len(space) > 1):
        raise InputError(f"{where}: `k` is the wave vector only in 1D. Write it in kx, ky and kz.")
    return by_name(evaluate, axes), set(axes.values())


def _entries(
    matrix: Any, defaults: Values, varying: list[str], where: str
) -> tuple[list[Expression], Array]:
    """The distinct entries, which in a large matrix are few, and which of them stands where."""
    square = isinstance(matrix, list) and matrix
    if not square or any(not isinstance(row, list) or len(row) != len(matrix) for row in matrix):
        raise InputError(f"{where}: `hamiltonian` must be one formula, or a square list of rows.")
    entries, numbers = list[Expression](), dict[tuple[str, bool], int]()
    places = np.zeros((len(matrix),) * 2, int)
    for i, j in np.ndindex(places.shape):
        is_mirror = matrix[i][j] in ("h.c.", "H.c.", "c.c.")
        entry = matrix[j][i] if is_mirror else matrix[i][j]
        places[i, j] = numbers.setdefault((repr(entry), is_mirror), len(entries))
        if places[i, j] == len(entries):
            own = _expression(entry, defaults, f"{where}, entry ({i}, {j})", varying)
            entries.append(adjoint(own, varying) if is_mirror else own)
    return entries, places


def _parameters(given: Any, place: Callable[[str], str]) -> dict[str, float | complex]:
    if not isinstance(given, dict):
        raise InputError(f"{place('parameters')}: write [parameters], then name = value lines.")
    defaults: dict[str, float | complex] = {}
    for name, value in given.items():
        is_box = name == "box" and isinstance(value, dict)
        if is_box or name in ("hoppings", "overlaps", "hamiltonian", *_NUMERIC_KEYS):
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
    return _expression(item, names, where).value


def _expression(
    item: Any, names: Values, where: str, varying: Sequence[str] = (), pauli: bool = False
) -> Expression:
    """A number or a formula, whose errors say where it stands."""
    if isinstance(item, bool) or not isinstance(item, int | float | str):
        raise InputError(f"{where}: expected a number or an expression, not {quoted(item)}.")
    if not isinstance(item, str):
        number = complex(real_array(item, "numbers", where))
        return Expression(lambda _: number)
    try:
        expression = parse_expression(item, names, varying, pauli)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None

    def evaluate(values: Values) -> Any:
        try:
            return expression.value(values)
        except InputError as error:
            raise type(error)(f"{where}: {error}") from None

    return replace(expression, value=evaluate)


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
