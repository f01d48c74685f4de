"""The command's arguments."""

import argparse
import re
from typing import Any

from diracfinder.adapters.expressions import parse_expression
from diracfinder.errors import InputError
from diracfinder.version import __version__

# Each kind of figure, with the options of `plot` that it takes.
KINDS = {
    "bands": ("path", "energy", "points", "from_fermi", "orbitals"),
    "gap_map": ("plane", "occupied"),
    "cone": ("point", "radius"),
    "zone": ("by_energy", "along"),
    "convergence": (),
    "trajectories": ("along",),
    "merging": ("event", "bands"),
    "phases": (),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # With abbreviations, a new flag could break a command that works today.
        super().__init__(allow_abbrev=False, **kwargs)
        # argparse before Python 3.14 takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    main = _Parser(prog="diracfinder", description="Find where the bands of a model touch.")
    main.add_argument("--version", action="version", version=f"diracfinder {__version__}")
    commands = main.add_subparsers(dest="command", required=True)

    _search_arguments(commands.add_parser("find", help="locate and name every touching"))
    for name, job, times in (
        ("track", "follow the touchings as a parameter changes", "once"),
        ("phases", "map the touchings over two parameters", "twice"),
    ):
        command = commands.add_parser(name, help=job)
        command.add_argument(
            "--vary",
            required=True,
            action="append",
            type=_sweep,
            metavar="p=LOW:HIGH",
            help=f"a parameter and its range; give it {times}",
        )
        _search_arguments(command)

    show = commands.add_parser("show", help="print a saved result or track")
    show.add_argument("file", metavar="FILE.h5")
    _format_arguments(show)

    plot = commands.add_parser("plot", help="draw a saved result or track")
    add = plot.add_argument
    add("file", metavar="FILE.h5")
    add("--kind", choices=KINDS, help="default: bands, trajectories or phases, to suit the file")
    add("-o", "--output", metavar="FIGURE.pdf", help=".pdf, .svg or .png; .csv for the numbers")
    add("--columns", type=int, choices=(1, 2), default=1, help="8.6 cm or 17.8 cm wide")
    add("--path", type=_path, help="bands: names (GMKG), or points (G=0,0 A=1/3,1/2)", nargs="+")
    add("--energy", type=_real, nargs=2, metavar=("LO", "HI"), help="bands: the energies to show")
    add(
        "--orbitals",
        type=_integers,
        action="extend",
        nargs="+",
        metavar="N",
        help="bands: colour by the weight on these",
    )
    add(
        "--along",
        nargs="+",
        metavar="kz",
        help="zone, trajectories: project along an axis, or X Y Z",
    )
    add("--points", type=_row, nargs="+", metavar="P0", help="bands: the rows that get a cut")
    add("--from-fermi", action="store_true", default=None, help="bands: energies from E_F")
    add("--by-energy", action="store_true", default=None, help="zone: colour lines by energy")
    add("--plane", type=_assignment, action="append", metavar="k3=0", help="gap_map: the plane")
    add("--occupied", type=int, metavar="N", help="gap_map: the gap")
    add("--point", type=_row, metavar="P0", help="cone: the row of the table")
    add("--radius", type=_real, help="cone: its Cartesian radius")
    add("--event", type=_row, metavar="E0", help="merging: the row of one event")
    add("--bands", action="store_true", default=None, help="merging: add the bands round the event")

    report = commands.add_parser("report", help="write a saved file as an interactive page")
    report.add_argument("file", metavar="FILE.h5")
    report.add_argument("-o", "--output", metavar="PAGE.html", help="default: named after the file")

    kp = commands.add_parser("kp", help="print or write the local model at a point or an event")
    kp.add_argument("file", metavar="FILE.h5")
    place = kp.add_mutually_exclusive_group()
    place.add_argument("--point", metavar="N", help="of a search: its row, such as P0 or 0")
    place.add_argument("--event", metavar="N", help="of a track: its row, such as E0 or 0")
    kp.add_argument("--latex", action="store_true", help="print LaTeX")
    kp.add_argument("-o", "--output", metavar="MODEL.toml", help="write it as a model in a box")

    convert = commands.add_parser("convert", help="write a model for other codes")
    _model_arguments(convert)
    convert.add_argument("-o", "--output", required=True, metavar="FILE", help="*_hr.dat or *.toml")
    convert.set_defaults(plane=[])

    commands.add_parser("models", help="list the built-in models").add_argument(
        "name", nargs="?", help="print this model's TOML file, to copy and edit"
    )
    return main


def _model_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="a built-in name, a file, or script.py:name")
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="p=0.6",
        help="set a parameter",
    )
    add("--lattice", type=_matrix, metavar="'1,0;0,1'", help="lattice vectors, separated by ;")
    add(
        "--box",
        type=_sweep,
        action="extend",
        nargs="+",
        default=[],
        metavar="kx=LOW:HIGH",
        help="search a polynomial in this range of Cartesian k; give each axis",
    )
    add("--symmetrize", action="store_true", help="first restore the symmetry that noise broke")
    add("--towards", metavar="OTHER", help="add the parameter x: MODEL at 0, and this model at 1")
    add(
        "--zeeman",
        type=_real,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="add the parameter b: a term b n·σ along this direction",
    )
    add(
        "--scale-soc",
        action="store_true",
        help="add the parameter soc: the share of the spin-orbit coupling",
    )


def _search_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    _model_arguments(command)
    add(
        "--occupied",
        type=_integers,
        action="extend",
        nargs="+",
        metavar="N",
        help="the gap above N bands",
    )
    add("--energy", type=_real, nargs=2, metavar=("LO", "HI"), help="only this window")
    add(
        "--plane",
        type=_assignment,
        action="append",
        default=[],
        metavar="k3=0",
        help="search one plane",
    )
    add("--gap-tol", type=_real, metavar="E", help="gaps up to this count as closed")
    add("--max-gap", type=_real, metavar="E", help="report minima up to this as avoided")
    add("--grid", type=int, nargs="+", metavar="N", help="size of the first grid")
    add("--certify", action="store_true", help="prove that nothing was missed")
    add("--explain", action="store_true", help="add what protects each touching, and invariants")
    add("--no-symmetry", action="store_true", help="search and list without using symmetry")
    add("--workers", type=int, metavar="N", help="cores to use (default: all, up to 8)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--checkpoint", metavar="FILE", help="keep finished work here, and resume from it")
    add("-o", "--output", metavar="FILE.h5", help="default: a new file named after the model")
    add("--no-plot", action="store_true", help="write no figure")
    _format_arguments(command)


def _format_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--all", action="store_true", help="print a row for every item")
    formats = command.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print one JSON document")
    formats.add_argument("--csv", action="store_true", help="print CSV")
    formats.add_argument("--latex", action="store_true", help="print a table for booktabs")


def _number(text: str) -> float | complex:
    try:
        value = parse_expression(text)({})
    except InputError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number") from None
    return value if value.imag else value.real


def _real(text: str) -> float:
    if isinstance(value := _number(text), complex):
        raise argparse.ArgumentTypeError(f"{text!r} must be real")
    return value


def _integers(text: str) -> list[int]:
    if not re.fullmatch(r"-?[0-9]{1,9}(,[0-9]{1,9})*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return [int(number) for number in text.split(",")]


def _row(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else text


def direction(words: list[str]) -> str | list[float]:
    """What follows --along: the name of an axis, or numbers."""
    try:
        return _matrix(" ".join(words))[0]
    except argparse.ArgumentTypeError:
        return " ".join(words)


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write name=value, not {text!r}")
    return name.strip(), value


def _assignment(text: str) -> tuple[str, float | complex]:
    name, value = _setting(text)
    return name, _number(value)


def _sweep(text: str) -> tuple[str, tuple[float, float]]:
    if not (match := re.fullmatch(r"([^=]+)=([^:]+):([^:]+)", text)):
        raise argparse.ArgumentTypeError(f"write name=low:high, such as p=0.3:1.7, not {text!r}")
    return match[1].strip(), (_real(match[2]), _real(match[3]))


def _matrix(text: str) -> list[list[float]]:
    return [[_real(entry) for entry in row.replace(",", " ").split()] for row in text.split(";")]


def _path(text: str) -> str | tuple[str, list[float]]:
    name, equals, k = text.partition("=")
    return (name, _matrix(k)[0]) if equals else name
