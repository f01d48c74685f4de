"""Hamiltonian files: Wannier90's hr.dat and tb.dat, and WannierTools' dense and sparse forms."""

import io
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from diracfinder.adapters.fortran import fortran_real, items, read_list, whole_numbers
from diracfinder.adapters.text import Lines
from diracfinder.adapters.wannier.elements import ROW, Places, checked_hoppings
from diracfinder.adapters.wannier.settings import read_cell
from diracfinder.arrays import Array
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.limits import (
    MAX_HOPPINGS,
    MAX_MAGNITUDE,
    MAX_ORBITALS,
    MAX_RANGE,
    check_limit,
)
from diracfinder.hamiltonian.table import Hoppings

_COUNT = re.compile(r"\s*\+?([0-9]{1,18})(?:[\s,]*$|\s*[!#]|\s+[^-+.\d\s])")
# A header is sought below this many lines of comment at most.
COMMENT_LINES = 200


@dataclass(frozen=True)
class HamiltonianFile:
    """A file's hoppings, already divided by their degeneracies. Only tb.dat has the geometry."""

    hoppings: Hoppings
    form: str
    lattice: Array | None = None  # (3, 3) Å
    centres: Array | None = None  # (orbitals, 3) Cartesian Å


def is_hamiltonian(text: str) -> bool:
    """Whether the text opens as one of these files: comments, maybe a lattice, then counts."""
    return _counts_ahead(_past_comment(text[:30_000], Path())) > 0


def read_hamiltonian(text: str, path: Path) -> HamiltonianFile:
    """Read whichever form the content shows."""
    lines = _past_comment(text, path)
    if _has_lattice(lines):
        return _read_tb(lines)
    counts = [_count(lines, "the number of orbitals"), _count(lines, "the number of R vectors")]
    header_end = lines.position, lines.number
    integers = []  # a sparse header may go on with a count of R vectors, and their degeneracies
    while (numbers := whole_numbers(lines.peek())) and min(numbers) > 0:
        lines.filled()
        integers.append(numbers)
    flat = [number for numbers in integers for number in numbers]
    third_count = bool(integers) and len(integers[0]) == 1
    counted = third_count and len(flat) - 1 in (0, flat[0])

    def dense_fits() -> bool:
        # One degeneracy a line looks like a third count; the number of rows then decides.
        rows_left = text.count("\n", lines.position) + 1
        return len(flat) >= counts[1] and counts[0] ** 2 * counts[1] <= rows_left

    if counts[0] > counts[1] and (not integers or (counted and not dense_fits())):
        check_limit(counts[1], MAX_ORBITALS, "the number of orbitals", str(path))
        return HamiltonianFile(_read_rows(lines, counts[1], counts[0], flat[1:]), "sparse hr.dat")
    lines.position, lines.number = header_end
    size, degeneracies = counts[0], _degeneracies(lines, *counts)
    hoppings = _read_rows(lines, size, size**2 * len(degeneracies), degeneracies, dense=True)
    return HamiltonianFile(hoppings, "hr.dat")


def _past_comment(text: str, path: Path) -> Lines:
    """A cursor after the comment. That is one line, but may be blank or run on over several."""
    lines = Lines(text, path)
    if not (lines.raw() or "").strip() and not _counts_ahead(lines):
        lines.filled()
    ahead = lines.copy()
    for _ in range(COMMENT_LINES):
        if _counts_ahead(ahead) == 2:
            return ahead
        if whole_numbers(ahead.peek()) or ahead.filled() is None:
            break
    return lines


def _counts_ahead(lines: Lines) -> int:
    """How many of the next two lines are counts, past any lattice."""
    ahead = lines.copy()
    for _ in range(3 * _has_lattice(ahead)):
        ahead.filled()
    if not _COUNT.match(ahead.filled() or ""):
        return 0
    return 1 + bool(_COUNT.match(ahead.peek()))


def _has_lattice(lines: Lines) -> bool:
    tokens = list(islice(items(lines.peek()), 4))
    return len(tokens) == 3 and all(fortran_real(token) is not None for token in tokens)


def _count(lines: Lines, what: str) -> int:
    line = lines.take(what)
    match = _COUNT.match(line)
    if not match or not int(match[1]):
        raise InputError(f"{lines.where}: expected {what}, found {quoted(line.strip())}.")
    return int(match[1])


def _degeneracies(lines: Lines, size: int, cells: int) -> list[int]:
    check_limit(size, MAX_ORBITALS, "the number of orbitals", lines.where)
    check_limit(size**2 * cells, MAX_HOPPINGS, "the number of hoppings", lines.where)
    found: list[int] = []
    while len(found) < cells:
        line = lines.take("the degeneracies of the R vectors")
        numbers = whole_numbers(line)
        if not numbers or min(numbers[: cells - len(found)]) < 1:
            raise InputError(
                f"{lines.where}: expected {cells} positive degeneracies, but after {len(found)} "
                f"found {quoted(line.strip())}."
            )
        found += numbers
    return found[:cells]


def _read_rows(
    lines: Lines, size: int, count: int, degeneracies: list[int], dense: bool = False
) -> Hoppings:
    """The `count` rows R1 R2 R3 i j Re Im that make up the rest of the file."""
    check_limit(count, MAX_HOPPINGS, "the number of hoppings", lines.where)
    start = lines.position, lines.number
    rows = None
    if lines.peek():
        stream = io.BytesIO(lines.text.encode("ascii", "replace"))
        stream.seek(lines.position)
        try:
            rows = np.loadtxt(stream, dtype=ROW, comments=None, ndmin=1, encoding="latin-1")
        except (ValueError, OverflowError):
            rows = None  # the slow reader below copes with more, and names what it cannot read
    if rows is None or not (np.abs(rows["value"]) < MAX_MAGNITUDE).all():
        parsed = []
        while (line := lines.filled()) is not None:
            parsed.append(_parse_row(line, 5, lines.where))
        rows = np.array(parsed, ROW)

    def line_of(entry: int) -> int:
        lines.position, lines.number = start
        for _ in range(entry + 1):
            lines.filled()
        return lines.number

    def miscounted(problem: str) -> str:
        return (
            f"{lines.path}, line {line_of(min(count, len(rows) - 1))}: the file {problem}. "
            f"Its header promises {count:,} matrix elements, and it has {len(rows):,}."
        )

    short = len(rows) < count
    if len(rows) > count or (short and not (dense and _omits_rows(rows, size))):
        raise InputError(miscounted("is cut off" if short else "has surplus rows"))
    _check_last_row(lines.text, lines.path)
    try:
        return checked_hoppings(rows, size, degeneracies, dense, Places(lines.path, line_of))
    except InputError as error:
        if not short:
            raise
        cause = miscounted("is cut off, or leaves out more than zeros")
        raise InputError(f"{cause} {error}") from None


def _omits_rows(rows: Array, size: int) -> bool:
    """Whether rows are missing before the end, as when zeros are left out of a dense file."""
    i, j = (rows["index"][:, 3:] - 1).T
    turn = np.arange(len(rows)) % size**2
    return not ((j * size + i == turn).all() or (i * size + j == turn).all())


def _check_last_row(text: str, path: Path) -> None:
    """Refuse a file cut inside its last number, which would still read as a number."""
    last_rows = text[-400:].split("\n")[-3:]
    if len(last_rows) == 3 and last_rows[2].strip() and len(last_rows[0]) == len(last_rows[1]):
        decimals = [len(row.split()[-1].partition(".")[2]) for row in last_rows if row.strip()]
        if len(last_rows[2]) < len(last_rows[1]) and decimals[-1] < min(decimals[:-1], default=0):
            line = text.count("\n") + 1
            raise InputError(f"{path}, line {line}: the file is cut off inside its last number.")


def _parse_row(line: str, integers: int, where: str) -> tuple[list[int], list[float]]:
    """A row of integers and one complex value, by whitespace or else by Wannier90's columns."""
    line = re.split(r"[!#]", line, maxsplit=1)[0].rstrip()
    if "**" in line:
        raise InputError(
            f"{where}: asterisks stand where a number overflowed its column, so its value is "
            "lost. Write the file again with a wider format."
        )
    tokens = list(islice(items(line), integers + 3))
    edge = 5 * integers
    if len(tokens) < integers + 2 and len(line) == edge + 24:
        tokens = [line[n : n + 5] for n in range(0, edge, 5)] + [line[edge:-12], line[-12:]]
    indices = whole_numbers(" ".join(tokens[:integers])) or []
    values = [
        value for token in tokens[integers:] if (value := fortran_real(token.strip())) is not None
    ]
    if len(indices) != integers or len(values) != 2 or len(tokens) != integers + 2:
        raise InputError(
            f"{where}: expected {integers} integers and two finite numbers, found "
            f"{quoted(line.strip())}. The file is damaged or cut off."
        )
    check_limit(max(map(abs, indices)), 2**31 - 1, "an index", where)
    return indices, values


def _read_tb(lines: Lines) -> HamiltonianFile:
    lattice = read_cell(lines, 1.0)
    size = _count(lines, "the number of orbitals")
    degeneracies = _degeneracies(lines, size, _count(lines, "the number of R vectors"))

    def next_cell() -> list[int]:
        line = lines.take("an R vector")
        cell = whole_numbers(line) or []
        if len(cell) != 3 or max(map(abs, cell)) > MAX_RANGE:
            raise InputError(f"{lines.where}: expected an R vector, found {quoted(line.strip())}.")
        return cell

    parsed, numbers = [], []
    for _ in degeneracies:
        cell = next_cell()
        for _ in range(size**2):
            indices, values = _parse_row(lines.take("a matrix element"), 2, lines.where)
            parsed.append((cell + indices, values))
            numbers.append(lines.number)
    place = Places(lines.path, numbers.__getitem__)
    hoppings = checked_hoppings(np.array(parsed, ROW), size, degeneracies, True, place)

    # The position matrix follows, unless it was stripped. Its R = 0 diagonal holds the centres.
    centres = np.zeros((size, 3)) if lines.peek() else None
    for _ in degeneracies if centres is not None else ():
        home = not any(next_cell())
        for _ in range(size**2):
            if not home or centres is None:
                lines.take("an element of the position matrix")
            else:
                i, j, *position = read_list(lines, "iiffffff", "an element of the position matrix")
                if i == j and 1 <= i <= size:
                    centres[int(i) - 1] = position[::2]
    return HamiltonianFile(hoppings, "tb.dat", lattice, centres)
