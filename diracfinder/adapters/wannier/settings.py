"""The input files that describe the crystal: Wannier90's .win and WannierTools' wt.in."""

import re
from dataclasses import dataclass
from pathlib import Path

from diracfinder.adapters.text import fortran_list
from diracfinder.arrays import Array
from diracfinder.core.checks import checked_lattice
from diracfinder.core.table import PathSegment
from diracfinder.errors import InputError, quoted

BOHR = 0.52917720859  # Å, as Wannier90 has it
HARTREE = 27.211386245988  # eV

Line = tuple[str, str]  # where it stands, and its text without comments


@dataclass(frozen=True)
class Settings:
    """What one of these files says. None stands for "not given"."""

    path: Path
    lattice: Array | None = None  # (3, 3) Å
    fermi_level: float | None = None  # eV
    k_path: tuple[PathSegment, ...] = ()
    hamiltonian: str | None = None  # the file name in a wt.in
    occupied: int | None = None
    energy_factor: float = 1.0  # from the Hamiltonian file's unit to eV
    unsupported: str | None = None  # why its Hamiltonian cannot be used


def is_win(text: str) -> bool:
    """Whether the text is a Wannier90 input file."""
    return bool(re.search(r"(?im)^[ \t]*(begin[ \t:=]*unit_cell_cart|num_wann\b)", text))


def is_wt_in(text: str) -> bool:
    """Whether the text is a WannierTools input file."""
    return bool(re.search(r"(?im)^[ \t]*&(tb_file|system|control)\b", text))


def read_win(text: str, path: Path) -> Settings:
    """The cell, Fermi level and k-path of a .win file."""
    blocks: dict[str, list[Line]] = {}
    block: list[Line] | None = None
    fermi_level = None
    for where, line in _lines(text, path, "[!#]"):
        marker = re.match(r"(begin|end)[\s:=]*(\w*)", line.lower())
        keyword = re.match(r"fermi_energy\b[\s:=]*(.*)", line.lower())
        if marker and marker[1] == "begin":
            if marker[2] in blocks:
                raise InputError(f"{where}: the block {marker[2]} appears twice.")
            block = blocks[marker[2]] = [(where, marker[2])]
        elif marker:
            block = None
        elif keyword:
            if fermi_level is not None:
                raise InputError(f"{where}: fermi_energy appears twice.")
            (fermi_level,) = fortran_list(keyword[1], 1, where)
        elif block is not None:
            block.append((where, line))
    # A block whose `end` is missing runs on into keywords; its rows are counted or recognised.
    lattice = _cell(blocks["unit_cell_cart"], "ang") if "unit_cell_cart" in blocks else None
    rows = [row for row in blocks.get("kpoint_path", []) if len(row[1].split()) >= 8]
    return Settings(path, lattice, fermi_level, _segments(rows))


def read_wt_in(text: str, path: Path) -> Settings:
    """The Hamiltonian file, lattice, filling, Fermi level and k-path of a wt.in."""
    lines = _lines(text, path, "!")
    values: dict[str, Line] = {}
    cards: dict[str, list[Line]] = {}
    in_namelist = False
    for index, (where, line) in enumerate(lines):
        in_namelist |= line.startswith("&")
        if in_namelist:
            for key, value in re.findall(r"\b(\w+)\s*=\s*('[^']*'|\"[^\"]*\"|[^\s,/]+)", line):
                values[key.lower()] = where, value.strip("'\"").strip()
            in_namelist = "/" not in re.sub(r"'[^']*'|\"[^\"]*\"", "", line)
        elif (card := line.split()[0].upper()) in ("LATTICE", "KPATH_BULK") and card not in cards:
            cards[card] = lines[index:]

    def number(key: str) -> float | None:
        return fortran_list(values[key][1], 1, values[key][0])[0] if key in values else None

    def word(key: str, default: str = "") -> str:
        return values.get(key, ("", default))[1].lower().lstrip(".")

    refusals = (
        ("orthogonal_basis", "f", "Orthogonal_Basis = F needs the overlap matrix (Overlapfile)"),
        ("loto_correction", "t", "LOTO_correction adds an LO-TO term that the file lacks"),
        ("particle", "phonon", "Particle = 'phonon' makes the eigenvalues squared frequencies"),
        ("add_zeeman_field", "t", "Add_Zeeman_Field adds a term that the file lacks"),
        ("add_delta_bdg", "t", "Add_Delta_BdG adds a pairing term that the file lacks"),
        ("is_hrfile", "f", "Is_HrFile = F asks for a model that is in no file"),
    )
    unsupported = [
        f"{values[key][0]}: {reason}, which diracfinder does not support."
        for key, value, reason in refusals
        if word(key).startswith(value)
    ]
    unsupported += [
        f"{values[key.lower()][0]}: {key} adds a term that the file lacks."
        for key in ("Electric_field_in_eVpA", "Symmetrical_Electric_field_in_eVpA")
        if number(key.lower())
    ]
    occupied = number("numoccupied")
    if occupied is not None and (occupied < 0 or occupied % 1):
        raise InputError(
            f"{values['numoccupied'][0]}: NumOccupied must be a whole number of bands."
        )
    k_path: tuple[PathSegment, ...] = ()
    if len(card_lines := cards.get("KPATH_BULK", [])) > 1:
        (count,) = fortran_list(card_lines[1][1], 1, card_lines[1][0])
        k_path = _segments(card_lines[2 : 2 + max(0, int(count))])
    in_hartree = word("package") == "openmx" and word("is_sparse").startswith("t")
    return Settings(
        path,
        _cell(cards["LATTICE"], None) if "LATTICE" in cards else None,
        number("e_fermi"),
        k_path,
        values.get("hrfile", ("", "wannier90_hr.dat"))[1],
        int(occupied) if occupied else None,
        HARTREE if in_hartree else 1.0,
        unsupported[0] if unsupported else None,
    )


def _lines(text: str, path: Path, comment: str) -> list[Line]:
    bare = (re.split(comment, line, maxsplit=1)[0].strip() for line in text.split("\n"))
    return [(f"{path}, line {number}", line) for number, line in enumerate(bare, 1) if line]


def _cell(lines: list[Line], default_unit: str | None) -> Array:
    """Three vectors in Å, from a heading line, a unit line and three rows."""
    (where, _), rows = lines[0], lines[1:5]
    unit = default_unit
    if rows and rows[0][1][0].isalpha():
        where, word = rows.pop(0)
        # WannierTools takes any other word for bohr, where Wannier90 stops.
        unit = "ang" if "ang" in word.lower() else "bohr"
        if default_unit and unit not in word.lower():
            raise InputError(f"{where}: the unit must be ang or bohr, not {quoted(word)}.")
    if unit is None or len(rows) < 3:
        raise InputError(f"{where}: expected the cell's unit, then three lattice vectors.")
    vectors = [fortran_list(line, 3, place) for place, line in rows[:3]]
    return checked_lattice(vectors, where) * (BOHR if unit == "bohr" else 1.0)


def _segments(rows: list[Line]) -> tuple[PathSegment, ...]:
    segments = []
    for where, line in rows:
        words = line.replace(",", " ").split()
        start, end = (fortran_list(" ".join(words[n : n + 3]), 3, where) for n in (1, 5))
        segments.append((words[0], tuple(start), words[4], tuple(end)))
    return tuple(segments)
