"""The tables of a search, for people. Each row stands for a class of partners."""

from typing import Any

import numpy as np

from diracfinder.arrays import length
from diracfinder.classification.orbits import UNRESOLVED
from diracfinder.classification.records import Manifold
from diracfinder.results.classes import Classes
from diracfinder.results.digits import Digits
from diracfinder.results.report import WIDTH, Column, Report, Table, table_of
from diracfinder.results.sentences import (
    axis_name,
    counted,
    gap_list,
    invariant_list,
    is_line,
    is_ring,
    protection_of,
    proved,
    result_summary,
)

# Rows of each kind before the rest fold into one line, so that a real material fits on a screen.
TOUCHING_ROWS, AVOIDED_ROWS, MANIFOLD_ROWS, JUNCTION_ROWS = 9, 4, 7, 4
# Where noise decides most rows, this many of those are enough to show what they are like.
NOISY_ROWS = 2


def result_report(result: Any, every: bool = False) -> Report:
    """With `every`, each item has its row, with all of its columns and digits."""
    digits, width = Digits(result, every), None if every else WIDTH
    lists = [_nearest_first(result, name, every) for name in ("points", "manifolds", "junctions")]
    (points, manifolds, junctions), window = lists, not every and result.options.get("window")
    inside = [row for own in lists for row in own.rows if not window or _meets(row, window)]
    noisy = [row for own in lists for row in own.rows if UNRESOLVED in (row.caution or "")]
    is_noisy = not every and 2 * len(noisy) > sum(len(own.rows) for own in lists)
    hidden = [row for row in noisy if row in inside][NOISY_ROWS:] if is_noisy else []
    wanted, tables, shown = set(inside) - set(hidden), [], []
    for own, avoided, most in (
        (points, False, TOUCHING_ROWS),
        (manifolds, False, MANIFOLD_ROWS),
        (junctions, False, JUNCTION_ROWS),
        (points, True, AVOIDED_ROWS),
    ):
        rows = [row for row in own.rows if row in wanted and _is_avoided(row) == avoided]
        columns = _of_lines(result, digits) if own is manifolds else _of_points(result, digits, own)
        tables += folded_table(own, columns, rows, most, width, result.model.table.fermi_level)
        shown += rows[: _room(rows, most, width)]
    whole, footer = points + manifolds + junctions, []
    if hidden:
        footer.append(f"Marked (?) too: {_listed(whole.members_of(hidden))}; --all lists them.")
    if outside := [row for row in whole.rows if row not in inside]:
        footer.append(
            f"Outside that window: {_listed(whole.members_of(outside))}; --all lists them."
        )
    for row in (row for row in shown if row.protection):
        footer += protection_of(row, len(whole.members[row]))
    footer += _conclusions(result)
    return Report(
        heading_of(result), tables, footer, result_summary(result), result.warnings, width
    )


def result_latex(result: Any) -> str:
    """One table with every class."""
    digits = Digits(result, False)
    whole = Classes(result, "points") + Classes(result, "manifolds") + Classes(result, "junctions")
    columns = [c for c in _of_points(result, digits, whole) if c.head not in ("bands", "lines")]
    tables = table_of([*whole.leading[1:], *columns], whole.rows, WIDTH)
    doubts = ["Rows marked (?) are not firm."] * any(row.caution for row in whole.rows)
    return Report(
        heading_of(result), tables, doubts + _conclusions(result), result_summary(result), ()
    ).latex()


def folded_table(
    classes: Classes,
    columns: list[Column],
    rows: list[Any],
    most: int,
    width: int | None,
    level: float | None = None,
) -> list[Table]:
    """With about the `most` rows, and the rest folded into a line."""
    room = _room(rows, most, width)
    tables = table_of(classes.leading + columns, rows[:room], width)
    if folded := rows[room:]:
        farther = "" if level is None else ", farther from the Fermi level"
        tables[0].append(
            [f"... and {_listed(classes.members_of(folded))}{farther}; --all lists them"]
        )
    return tables


def heading_of(outcome: Any) -> list[str]:
    """The model, its notes, the options and the symmetry."""
    model, options = outcome.model, outcome.options
    varied = getattr(outcome, "parameters", [getattr(outcome, "parameter", None)])
    facts = [
        f"{name} = {value if isinstance(value, str | bool) else format(value, 'g')}"
        for name, value in model.parameters.items()
        if name not in varied
    ]
    facts += [f"{axis_name(model, axis)} = {value:g}" for axis, value in model.fixed.items()]
    title = model.name + (f" ({', '.join(facts)})" if facts else "")
    settings = [
        gap_list(options["occupied"]),
        f"gap_tol = {options['gap_tol']:.2g}",
        f"max_gap = {options['max_gap']:.2g}",
    ]
    if options["energy"] is not None:
        settings.append("energy from {:g} to {:g}".format(*options["energy"]))
    lines = [f"{title}: {model.size} bands, {len(options['grid'])}D"]
    if model.box:
        sides = (f"{k} from {low:g} to {high:g}" for k, (low, high) in model.box.items())
        lines.append(f"Box: {', '.join(sides)}.")
    lines += [*outcome.notes, ", ".join(settings)]
    if (group := getattr(outcome, "symmetry", None)) is not None and len(group.operations) > 1:
        exact = group.noise <= options["gap_tol"] / 10
        noise = "" if exact else f", broken by {group.noise:.1g} {model.table.energy_unit}".rstrip()
        lines.append(
            f"Symmetry of the bands: {group.name} ({len(group.operations)} operations){noise}"
        )
    return lines


def _conclusions(result: Any) -> list[str]:
    lines = [f"Invariants: {invariant_list(result.invariants)}."] * bool(result.invariants)
    return lines + ([] if result.certificate is None else [proved(result)])


def _nearest_first(result: Any, name: str, every: bool) -> Classes:
    classes, level = Classes(result, name, every), result.model.table.fermi_level
    if level is not None and not every:
        classes.rows.sort(key=lambda row: float(f"{np.abs(row.energy - level).min():.6g}"))
    return classes


def _meets(record: Any, window: tuple[float, float]) -> bool:
    return bool(np.max(record.energy) >= window[0] and np.min(record.energy) <= window[1])


def _is_avoided(record: Any) -> bool:
    return getattr(record, "kind", None) == "avoided"


def _room(rows: list[Any], most: int, width: int | None) -> int:
    return most if width and len(rows) > most + 1 else len(rows)


def _listed(records: list[Any]) -> str:
    names = [
        getattr(r, "label", None) or getattr(r, "kind", type(r).__name__.lower()) for r in records
    ]
    if len(set(names)) > 2:
        names = [n if _is_avoided(r) else "touching" for n, r in zip(names, records, strict=True)]
    return " and ".join(counted(names))


def _named(result: Any, digits: Digits, *between: Column) -> list[Column]:
    """The columns that points and lines share, round those of their place."""
    level = result.model.table.fermi_level

    def energy(values: Any, figures: int) -> str:
        if not np.ndim(values):
            return digits.energy(values, figures)
        ends = (digits.energy(end(values), min(figures, 6)) for end in (np.min, np.max))
        return " to ".join(dict.fromkeys(ends))

    return [
        Column("kind", lambda r: r.label + (" (?)" if r.caution else "")),
        Column("place", lambda r: r.location),
        *between,
        Column(
            f"energy{digits.energy_unit}", lambda r: energy(r.energy, 9), 7 * (level is not None)
        ),
        Column("E − E_F", lambda r: None if level is None else energy(r.energy - level, 4)),
    ]


def _of_points(result: Any, digits: Digits, classes: Classes) -> list[Column]:
    """They serve for junctions too, and for lines in a table of everything."""

    def place(decimals: int) -> Any:
        return lambda r: (
            None
            if isinstance(r, Manifold)
            else digits.k(r.k, decimals if getattr(r, "kind", "") == "dirac" else 6)
        )

    def optional(field: str, show: Any) -> Any:
        return lambda r: None if (value := getattr(r, field, None)) is None else show(value)

    tilts = [getattr(row, "tilt", None) or 0 for row in classes.rows]
    return [
        *_named(result, digits, Column(digits.k_name, place(10), 8, place(6))),
        Column(
            f"gap{digits.energy_unit}", lambda p: digits.gap(p.gap) if _is_avoided(p) else None, 1
        ),
        Column("bands", _bands, 3),
        Column("charge", classes.charge),
        Column("Berry phase", optional("berry_phase", _phase), 5),
        Column("winding", optional("winding", str), 6),
        Column(f"velocities{digits.velocity_unit}", optional("velocities", digits.figures), 4),
        Column(
            "tilt",
            optional("tilt", f"{{:.{3 - digits.is_fit}f}}".format),
            2 if max(tilts, default=0) >= 5e-4 else 9,
        ),
        Column("lines", optional("lines", lambda lines: " ".join(f"L{n}" for n in lines)), 2),
    ]


def _of_lines(result: Any, digits: Digits) -> list[Column]:
    def end(line: Any) -> str | None:
        return digits.k(line.k[-1], 4) if line.dimension == 1 and not line.closed else None

    places = Column("from k", lambda m: digits.k(m.k[0], 4), 2), Column("to k", end, 5)
    return [
        *_named(
            result,
            digits,
            Column(
                "shape",
                _shape,
                6,
                lambda m: _shape(m).split(",")[0].replace("closed through the zone", "winds"),
            ),
            *places,
        ),
        Column("bands", _bands, 3),
        Column(
            "Berry phase", lambda m: m.berry_phase is not None and _phase(m.berry_phase) or None, 4
        ),
        Column("linked with", lambda m: ", ".join(f"L{n} ({turns:+d})" for n, turns in m.links), 1),
    ]


def _bands(record: Any) -> str:
    return f"{record.bands[0]}-{record.bands[-1]}"


def _phase(phase: float) -> str:
    return {0.0: "0", np.pi: "π"}.get(phase, f"{phase / np.pi:.3f}π")


def _shape(manifold: Any) -> str:
    if not is_line(manifold):
        return f"{len(manifold.k)} samples"
    size = length(np.diff(manifold.k, axis=0)).sum()
    form = (
        "closed" if is_ring(manifold) else "closed through the zone" if manifold.closed else "open"
    )
    return f"{form}, length {size:.3g}"
