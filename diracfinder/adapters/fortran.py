"""Fortran's list-directed and namelist input, with the line of every value kept for errors.

Values are separated by spaces or commas, `3*0.0` repeats one, a read goes on over as many lines
as it needs, and whatever is left of its last line is skipped.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from diracfinder.adapters.text import Lines
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian import limits

# Fortran writes D for the exponent, and drops the letter before three digits.
_REAL = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([-+]?[0-9]+)|([-+][0-9]{3}))?")
_QUOTED = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_ITEM = re.compile(rf"[!#].*|(?:([0-9]{{1,6}})\*)?({_QUOTED}|[^\s,!#]+)")
_GROUP_START = re.compile(r"(?im)^[ \t]*[&$](?!end\b)(\w+)")
_GROUP_ITEM = re.compile(
    rf"(?i)!.*|(?P<end>/|[&$]end\b|[&$])|(?P<name>[a-z]\w*)\s*(?:\([^)]*\))?\s*="
    rf"|(?:[0-9]+\*)?(?P<value>{_QUOTED}|[^\s,/!&=]+)"
)


class Setting(NamedTuple):
    """The first value of one name in a namelist."""

    where: str
    text: str

    @property
    def number(self) -> float:
        """As a real number."""
        return _number(self.text, self.where)

    @property
    def is_true(self) -> bool:
        """As a logical."""
        return self.text.lower().lstrip(".").startswith("t")


def fortran_real(token: str) -> float | None:
    """A real number as Fortran may write it; None if the token is none, or is too large."""
    match = _REAL.fullmatch(token.lower())
    if not match:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if abs(value) < limits.MAX_MAGNITUDE else None


def items(line: str) -> Iterator[str]:
    """The values on one line, with repeats spelled out and any comment dropped."""
    for match in _ITEM.finditer(line):
        if match[2]:
            yield from [_unquoted(match[2])] * int(match[1] or 1)


def read_list(lines: Lines, kinds: str, what: str) -> list[Any]:
    """One read. Each letter of `kinds` takes a value: s for a word, f a real, i an integer."""
    values: list[Any] = []
    while len(values) < len(kinds):
        for item in islice(items(lines.take(what)), len(kinds) - len(values)):
            kind = kinds[len(values)]
            number = 0.0 if kind == "s" else _number(item, lines.where)
            if kind == "i" and number % 1:
                raise InputError(f"{lines.where}: expected {what}, found {quoted(item)}.")
            values.append({"s": item, "f": number, "i": int(number)}[kind])
    return values


def whole_numbers(line: str) -> list[int] | None:
    """The integers before any comment; None if the line holds anything else, or nothing."""
    tokens = list(islice(items(line), limits.MAX_HOPPINGS))
    if tokens and all(re.fullmatch(r"[-+]?[0-9]{1,18}", token) for token in tokens):
        return [int(token) for token in tokens]
    return None


def read_namelists(text: str, path: Path) -> tuple[dict[str, Setting], str]:
    """The settings by lower-case name, and the text with the namelists blanked out.

    Of several groups with one name only the first counts, since Fortran stops there.
    """
    settings: dict[str, Setting] = {}
    groups, position = set(), 0
    while start := _GROUP_START.search(text, position):
        counts, name, end = start[1].lower() not in groups, None, len(text)
        groups.add(start[1].lower())
        for item in _GROUP_ITEM.finditer(text, start.end()):
            if item["end"]:  # a lone & opens the next group, where this one was left unclosed
                end = item.start() if item["end"] in "&$" else item.end()
                break
            if item["value"] and name and counts:
                line = text.count("\n", 0, item.start()) + 1
                settings[name] = Setting(f"{path}, line {line}", _unquoted(item["value"]).strip())
            if item["name"] or item["value"]:
                name = item["name"] and item["name"].lower()
        blank = re.sub(r".", " ", text[start.start() : end])
        text, position = text[: start.start()] + blank + text[end:], start.start()
    return settings, text


def _unquoted(token: str) -> str:
    mark = token[0]
    return token[1:-1].replace(2 * mark, mark) if mark in "'\"" and token[-1] == mark else token


def _number(token: str, where: str) -> float:
    if (value := fortran_real(token)) is None:
        raise InputError(
            f"{where}: {quoted(token)} is not a finite number within the limit of 1e60."
        )
    return value
