"""TOML model files, whose numbers may be arithmetic in named parameters."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from diracfinder.adapters.expressions import parse_expression
from diracfinder.adapters.rows import table_from_rows
from diracfinder.core.checks import real_array
from diracfinder.core.table import HoppingTable, Recipe
from diracfinder.errors import InputError, choices, quoted

_TEXT_KEYS = ("name", "description", "energy_unit", "length_unit")
_NUMERIC_KEYS = ("lattice", "orbitals", "onsite", "fermi_level")
_KEYS = (*_TEXT_KEYS, *_NUMERIC_KEYS, "hoppings", "parameters", "fitted")
_HOPPING_KEYS = ("amplitude", "i", "j", "R")

Values = Mapping[str, Any]


def is_toml(text: str) -> bool:
    """Whether the text has the key that every model file needs."""
    return bool(re.search(r"(?m)^[ \t]*(hoppings[ \t]*=|\[\[hoppings\]\])", text))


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
    if not isinstance(document.get("hoppings"), list):
        raise InputError(f"{path}: needs `hoppings`, a list of [amplitude, i, j, R].")

    lines = _hopping_lines(text)

    def name_row(index: int) -> str:
        return f"line {lines[index]}" if index < len(lines) else f"hopping {index + 1}"

    rows = [
        _hopping(row, defaults, f"{path}, {name_row(index)}")
        for index, row in enumerate(document["hoppings"])
    ]
    numeric = {
        key: _compile(document[key], defaults, place(key))
        for key in _NUMERIC_KEYS
        if key in document
    }
    name = document.get("name", path.name.split(".")[0])

    def build(values: Values) -> HoppingTable:
        given = {key: evaluate(values) for key, evaluate in numeric.items()}
        table = table_from_rows(
            given.get("lattice"),
            [(amplitude(values), *bond) for amplitude, bond in rows],
            given.get("onsite"),
            given.get("orbitals"),
            where=str(path),
            name_row=name_row,
        )
        fermi_level = None
        if "fermi_level" in given:
            level = real_array(given["fermi_level"], "the Fermi level", str(path))
            if level.ndim:
                raise InputError(f"{place('fermi_level')}: the Fermi level is one number.")
            fermi_level = float(level)
        units = {key: document.get(key, "") for key in ("energy_unit", "length_unit")}
        return replace(table, name=name, fermi_level=fermi_level, fitted=fitted, **units)

    return Recipe(name, build, defaults, document.get("description", ""))


def _parameters(given: Any, place: Callable[[str], str]) -> dict[str, float | complex]:
    if not isinstance(given, dict):
        raise InputError(f"{place('parameters')}: write [parameters], then name = value lines.")
    defaults: dict[str, float | complex] = {}
    for name, value in given.items():
        if name in ("hoppings", *_NUMERIC_KEYS):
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
            raise InputError(f"{where}: {error}") from None

    return evaluate


def _key_line(text: str, key: str) -> int:
    match = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}[\"' \t]*[=\].]", text)
    return text.count("\n", 0, match.start()) + 1 if match else 1


def _hopping_lines(text: str) -> list[int]:
    """The line on which each hopping starts; tomllib keeps no positions."""
    lines = text.split("\n")
    headed = [number for number, line in enumerate(lines, 1) if "[[hoppings]]" in line]
    if headed:
        return headed
    first, depth, starts = _key_line(text, "hoppings"), 0, []
    for number, line in enumerate(lines[first - 1 :], first):
        for token in re.findall(r"\"[^\"]*\"|'[^']*'|#.*|[\[\]{}]", line):
            depth += (token in "[{") - (token in "]}")
            if token in "[{" and depth == 2:
                starts.append(number)
        if depth <= 0:
            break
    return starts
