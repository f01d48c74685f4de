"""Hopping tables in CSV or whitespace columns, as people and spreadsheets save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from diracfinder.adapters.fortran import fortran_real
from diracfinder.adapters.rows import Bond, hoppings_from_bonds, reverse
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.limits import MAX_HOPPINGS, MAX_ORBITALS, MAX_RANGE, check_limit
from diracfinder.hamiltonian.table import HoppingTable

# Two listings of one bond agree if they differ by no more than rounding to nine digits.
AGREEMENT = 1e-9

_ALIASES = {
    "i": "i from source row m orbi orbitali fromorbital orb1 orbital1",
    "j": "j to target col column n orbj orbitalj toorbital orb2 orbital2",
    "re": "re real ret tre treal realpart reamplitude amplitudere amplitudereal",
    "im": "im imag imaginary imt tim timag imaginarypart imamplitude amplitudeim amplitudeimag",
    "t": "t amplitude amp hopping hop value tij",
    "R1": "r1 rx n1 nx r",
    "R2": "r2 ry n2 ny",
    "R3": "r3 rz n3 nz",
    "remark": "comment comments note notes label name description remark remarks id index unnamed0",
}
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}
_HEADER_HELP = "Start the table with a header such as: R1 R2 R3 i j re im"
# A title or a block of remarks above the header is never longer than this.
_PREAMBLE_LINES = 200


@dataclass(frozen=True)
class _Layout:
    """What each column holds, and the rows to read that way."""

    roles: list[str]
    separator: str
    rows: list[tuple[int, str]]  # line number and text


def read_columns(text: str, path: Path) -> HoppingTable:
    """The table, with a note that states the reading taken."""
    check_limit(text.count("\n"), MAX_HOPPINGS, "the number of lines", str(path))
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t;,|"-:=')
    ]
    layout = _headed_layout(lines, path) or _bare_layout(lines, path)
    entries, decimal_comma = _entries(layout, path)
    first_index = min(1, min(min(bond[:2]) for _, bond, _ in entries))
    bonds, listing = _bonds(entries, path)
    bonds = {(i - first_index, j - first_index, cell): t for (i, j, cell), t in bonds.items()}
    size = 1 + max(max(bond[:2]) for bond in bonds)
    unused = sorted(set(range(size)) - {orbital for bond in bonds for orbital in bond[:2]})
    if unused:
        raise InputError(
            f"{path}: orbital {unused[0] + first_index} appears in no row, though higher indices "
            "do. Correct the index that is out of range, or add the orbital's on-site row."
        )
    reading = [
        f"columns {' '.join(role for role in layout.roles if role != 'remark')}",
        f"separated by {_SEPARATORS[layout.separator]}",
        *(["decimal commas"] if decimal_comma else []),
        f"indices from {first_index}",
        listing,
    ]
    return HoppingTable(
        hoppings_from_bonds(size, len(entries[0][1][2]), bonds, str(path)),
        name=path.name.split(".")[0],
        notes=(f"Read {path.name} as: {'; '.join(reading)}.",),
    )


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _data(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines without their comments. A spreadsheet's #VALUE! is no comment."""
    bare = (
        (number, re.split(r"^\s*[#!]|\s[#!](?![A-Z]{3}|N/A)", line)[0]) for number, line in lines
    )
    return [(number, line) for number, line in bare if line.strip()]


def _headed_layout(lines: list[tuple[int, str]], path: Path) -> _Layout | None:
    for index, (number, line) in enumerate(lines[:_PREAMBLE_LINES]):
        for separator in _SEPARATORS:
            unitless = re.sub(r"(?i)[(\[]\s*(m?ev|ry|ha)\s*[)\]]", "", line.lstrip("#! "))
            names = _split(unitless, separator)
            keys = [re.sub(r"[\W_]", "", name.lower()) for name in names]
            roles = [_ROLES.get(key, "unknown") if key else "remark" for key in keys]
            # Prose in a title may mention i and j; a header is mostly known names.
            if {"i", "j"} <= set(roles) and 2 * roles.count("unknown") < len(roles) - 1:
                where = f"{path}, line {number}"
                _check_header(names, roles, where, line)
                rows = [row for row in _data(lines[index + 1 :]) if row[1] != line]
                return _Layout(roles, separator, rows)
    return None


def _check_header(names: list[str], roles: list[str], where: str, line: str) -> None:
    for name, role in zip(names, roles, strict=True):
        if role == "unknown":
            raise InputError(
                f"{where}: unknown column {quoted(name)}. The columns are R1, R2, R3, i, j and "
                "either t, or re and im; head a column 'comment' to have it skipped."
            )
        if role != "remark" and roles.count(role) > 1:
            raise InputError(f"{where}: two columns both mean {role}.")
    cells = sorted(role for role in roles if role.startswith("R"))
    if not cells or cells != ["R1", "R2", "R3"][: len(cells)] or ("t" in roles) == ("re" in roles):
        raise InputError(
            f"{where}: the header needs R1 (then R2, R3), i, j and either t, or re and im."
        )
    if len({unit.lower() for unit in re.findall(r"[(\[]\s*(\w{2,3})\s*[)\]]", line)}) > 1:
        raise InputError(f"{where}: the columns name different units; use one.")


def _bare_layout(lines: list[tuple[int, str]], path: Path) -> _Layout:
    """With no header, the one usual column order that gives a valid table."""
    rows = _data(lines)
    start = next((n for n, row in enumerate(rows) if re.match(r"[\s\"(]*[-+]?\.?\d", row[1])), None)
    if start is None:
        raise InputError(f"{path}: not a model in any known format. {_HEADER_HELP}")
    rows = rows[start:]
    where, sample = f"{path}, line {rows[0][0]}", rows[0][1]
    separator = next(
        (mark for mark in _SEPARATORS if len(list(filter(None, _split(sample, mark)))) >= 4), " "
    )
    if separator == "," and not re.search(r",\s", sample) and len(sample.split()) >= 4:
        separator = " "
    count = len(_split(sample.rstrip(separator + " "), separator))
    candidates = []
    for value in (["re", "im"], ["t"]):
        if 1 <= count - 2 - len(value) <= 3:
            cell = ["R1", "R2", "R3"][: count - 2 - len(value)]
            orders = [*cell, "i", "j", *value], [*value, "i", "j", *cell], ["i", "j", *cell, *value]
            candidates += [_Layout(order, separator, rows) for order in orders]
    if not candidates:
        raise InputError(f"{where}: not a model in any known format. {_HEADER_HELP}")
    valid, errors = [], []
    for layout in candidates:
        try:
            _bonds(_entries(layout, path)[0], path)
            valid.append(layout)
        except InputError as error:
            errors.append(error)
    if not valid:
        raise InputError(f"{errors[0]} (Read as {' '.join(candidates[0].roles)}.) {_HEADER_HELP}")
    if len(valid) > 1:
        readings = " or ".join(repr(" ".join(layout.roles)) for layout in valid)
        raise InputError(f"{where}: the columns could be {readings}. Put the right one on top.")
    return valid[0]


def _entries(layout: _Layout, path: Path) -> tuple[list[tuple[int, Bond, complex]], bool]:
    """(line number, bond, amplitude) for each row, and whether commas mark decimals."""
    entries = []
    marks: dict[str, int] = {}
    needed = 1 + max(index for index, role in enumerate(layout.roles) if role != "remark")
    for number, line in layout.rows:
        where = f"{path}, line {number}"
        cells = _split(line, layout.separator)
        free_text = layout.separator == " " and layout.roles[-1] == "remark"
        if len(cells) < needed or (any(cells[len(layout.roles) :]) and not free_text):
            raise InputError(
                f"{where}: expected {len(layout.roles)} columns, found {len(cells)}: "
                f"{quoted(line)}."
            )
        row = dict(zip(layout.roles, cells, strict=False))
        row.pop("remark", None)
        for mark in ".,":
            if any(mark in cell for cell in row.values()):
                marks.setdefault(mark, number)
        if len(marks) > 1:
            raise InputError(
                f"{path}: line {marks['.']} has a decimal point and line {marks[',']} a comma. "
                "Use one decimal mark, and no thousands separator."
            )
        i, j = (_integer(row[role], role, 0, MAX_ORBITALS, where) for role in "ij")
        cell = tuple(
            _integer(row[role], role, -MAX_RANGE, MAX_RANGE, where)
            for role in ("R1", "R2", "R3")
            if role in row
        )
        amplitude = _number(row.get("t", row.get("re", "")), where)
        if "im" in row:
            imaginary = _number(row["im"], where)
            if amplitude.imag or imaginary.imag:
                raise InputError(f"{where}: the re and im columns must each be a real number.")
            amplitude += 1j * imaginary
        entries.append((number, (i, j, cell), amplitude))
    if not entries:
        raise InputError(f"{path}: the table has a header and no rows.")
    return entries, "," in marks


def _number(cell: str, where: str) -> complex:
    """A real or complex number, such as -1, 1,5, 1.5d0, 1+2i or (1-2j)."""
    plain = re.sub(r"\s*([-+])\s*", r"\1", cell.lower().replace(",", "."))
    if plain.startswith("(") and plain.endswith(")") and plain[-2:-1] in ("i", "j"):
        plain = plain[1:-1]
    real, imaginary = plain, "0"
    if plain.endswith(("i", "j")):
        body = plain[:-1].rstrip("* ")
        cut = max((sign.start() for sign in re.finditer(r"(?<![ed])[-+]", body)), default=0)
        real, imaginary = body[:cut] or "0", body[cut:]
        imaginary += "1" if imaginary in ("", "+", "-") else ""
    parts = fortran_real(real), fortran_real(imaginary)
    if parts[0] is None or parts[1] is None:
        raise InputError(
            f"{where}: {quoted(cell)} is not a finite number within the limit of 1e60."
        )
    return complex(parts[0], parts[1])


def _integer(cell: str, role: str, lowest: int, highest: int, where: str) -> int:
    value = _number(cell, where)
    if value != int(value.real):
        raise InputError(f"{where}: {role} must be a whole number, not {quoted(cell)}.")
    if not lowest <= value.real <= highest:
        raise InputError(
            f"{where}: {role} = {cell} is out of range; the limits are {lowest:,} and {highest:,}."
        )
    return int(value.real)


def _bonds(entries: list[tuple[int, Bond, complex]], path: Path) -> tuple[dict[Bond, complex], str]:
    """Each bond once, and words for how the rows listed them."""
    tolerance = AGREEMENT * max(abs(amplitude) for _, _, amplitude in entries)
    listed: dict[Bond, tuple[int, complex]] = {}
    for number, bond, amplitude in entries:
        listed.setdefault(bond, (number, amplitude))
        for other, expected in ((bond, amplitude), (reverse(bond), amplitude.conjugate())):
            line, value = listed.get(other, (number, expected))
            if abs(value - expected) <= tolerance:
                continue
            if line == number:
                raise InputError(
                    f"{path}, line {number}: an on-site energy must be real, or H is not Hermitian."
                )
            cause = "one bond" if other == bond else "a bond and its reverse, so H is not Hermitian"
            raise InputError(
                f"{path}: line {line} and line {number} contradict each other. "
                f"They give {value:g} and {amplitude:g} for {cause}."
            )
    bonds: dict[Bond, complex] = {}
    for bond, (_, amplitude) in listed.items():
        if reverse(bond) not in bonds:
            bonds[bond] = amplitude
    paired = [reverse(bond) in listed for bond in bonds if bond != reverse(bond)]
    if not any(paired):
        listing = "each bond once, its conjugate implied"
    elif all(paired):
        listing = "each bond in both directions"
    else:
        listing = f"{sum(paired)} of {len(paired)} bonds in both directions, the rest completed"
    if len(listed) < len(entries):
        listing += f"; {len(entries) - len(listed)} repeated rows counted once"
    return bonds, listing
