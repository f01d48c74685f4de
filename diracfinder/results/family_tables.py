"""The tables of a track and of a phase diagram."""

from dataclasses import replace
from typing import Any

from diracfinder.arrays import Array
from diracfinder.results.classes import Classes
from diracfinder.results.digits import Digits, vector
from diracfinder.results.report import WIDTH, Column, Report, table_of
from diracfinder.results.sentences import diagram_summary, invariant_list, signed, track_summary
from diracfinder.results.tables import folded_table, heading_of

# Rows of each kind before the rest fold into one line.
TRACK_ROWS = 24
_OF = "", " of a line", " of a surface", " in the whole zone"


def track_report(track: Any, every: bool = False) -> Report:
    """With `every`, each item has its row, with all of its columns and digits."""
    digits, width, name = Digits(track, every), None if every else WIDTH, track.parameter
    events, branches, transitions = (
        Classes(track, own, every) for own in ("events", "branches", "transitions")
    )

    def span(values: Any) -> str:
        return " to ".join(digits.value(values[end], track.range, figures=6) for end in (0, -1))

    branch_columns = [
        Column(f"branch, {name}", lambda b: span(b.values)),
        Column("from k", lambda b: digits.k(b.k[0], 4), 2),
        Column("to k", lambda b: digits.k(b.k[-1], 4), 1),
        _occupied(track),
        Column("charge", branches.charge),
        Column("starts", lambda b: b.start_reason),
        Column("ends", lambda b: b.end_reason),
    ]
    transition_columns = [
        Column("branch", lambda t: f"B{t.branch}"),
        Column("turns", lambda t: f"type {t.becomes}"),
        Column(name, lambda t: digits.value(t.value, track.range)),
        Column(digits.k_name, lambda t: digits.k(t.k)),
    ]
    interval_columns = [
        Column(f"between events, {name}", lambda i: span(i.values)),
        Column("touchings", lambda i: i.summary),
        Column("invariants", _invariants),
    ]
    heading = heading_of(track)
    heading[0] += f"; {name} from {track.range[0]:g} to {track.range[1]:g}"
    tables = [
        table
        for own, columns in (
            (events, _of_events(track, digits)),
            (branches, branch_columns),
            (transitions, transition_columns),
        )
        for table in folded_table(own, columns, own.rows, TRACK_ROWS, width)
    ]
    tables += table_of(interval_columns, track.intervals, width)
    footer = []
    if track.minima and not track.events:
        valley = min(track.minima, key=lambda valley: valley.gap.min())
        n, unit = valley.gap.argmin(), f" {track.model.table.energy_unit}".rstrip()
        footer.append(
            f"The smallest {'open ' * bool(track.branches)}gap is {digits.gap(valley.gap[n])}"
            f"{unit}, at {name} = {digits.value(valley.values[n], track.range, figures=6)} and "
            f"k = ({', '.join(digits.k(valley.k[n]).split())}), with occupied = {valley.occupied}."
        )
    return Report(heading, tables, footer, track_summary(track), track.warnings, width)


def track_latex(track: Any) -> str:
    """Every class of events; or, if there are none, what persists."""
    events, report = Classes(track, "events"), track_report(track)
    columns = [*events.leading[1:], *_of_events(track, Digits(track, False))]
    return replace(
        report, tables=table_of(columns, events.rows, WIDTH) or report.tables[-1:]
    ).latex()


def phases_report(diagram: Any, every: bool = False) -> Report:
    """With `every`, all the columns and digits."""
    both, digits = ", ".join(diagram.parameters), Digits(diagram, every)

    def place(values: Array, figures: int = 6) -> str:
        pairs = zip(values, diagram.ranges, strict=True)
        return ", ".join(digits.value(value, bounds, figures=figures) for value, bounds in pairs)

    columns = {
        "regions": [
            Column(f"region around {both}", lambda r: place(r.values)),
            Column("touchings", lambda r: r.summary),
            Column("invariants", _invariants),
        ],
        "boundaries": [
            Column("boundary", lambda b: b.kind),
            Column("touching", lambda b: b.label, 1),
            Column(f"from {both}", lambda b: place(b.values[0])),
            Column("to", lambda b: place(b.values[-1])),
            Column("from k", lambda b: digits.k(b.k[0], 4), 2),
            _occupied(diagram),
        ],
        "closings": [
            Column("closing", lambda c: c.label or "touching"),
            Column(f"at {both}", lambda c: place(c.values, 11)),
            Column(digits.k_name, lambda c: digits.k(c.k), 1),
            _occupied(diagram),
        ],
    }
    heading, width, tables = heading_of(diagram), None if every else WIDTH, []
    for name, (low, high) in zip(diagram.parameters, diagram.ranges, strict=True):
        heading[0] += f"; {name} from {low:g} to {high:g}"
    for name, own in columns.items():
        classes = Classes(diagram, name)
        tables += table_of(classes.leading + own, classes.rows, width)
    return Report(heading, tables, [], diagram_summary(diagram), diagram.warnings, width)


def _of_events(track: Any, digits: Digits) -> list[Column]:
    def from_fermi(event: Any) -> str | None:
        level = event.fermi_level
        return None if level is None else digits.energy(event.energy - level, 4)

    has_level = track.model.table.fermi_level is not None
    return [
        Column("event", lambda e: e.kind + _OF[e.dimension or 0]),
        Column(track.parameter, lambda e: digits.value(e.value, track.range, e.value_error or 0.0)),
        Column("touching", lambda e: e.label, 2),
        Column("place", lambda e: e.location),
        Column(digits.k_name, lambda e: digits.k(e.k), 1),
        Column(
            f"energy{digits.energy_unit}", lambda e: digits.energy(e.energy), 9 if has_level else 5
        ),
        Column("E − E_F", from_fermi),
        _occupied(track),
        Column("winding", lambda e: None if e.winding is None else str(e.winding), 7),
        Column("Chern change", lambda e: signed(e.chern_change), 6),
        Column("changes", lambda e: e.changes),
        Column("direction", lambda e: None if e.direction is None else vector(e.direction, 4), 8),
        Column("mass", lambda e: digits.figures(e.mass, 5), 3),
        Column(
            f"velocities across{digits.velocity_unit}", lambda e: digits.figures(e.velocities), 4
        ),
    ]


def _occupied(outcome: Any) -> Column:
    """With one gap, the heading gives it too."""
    spare = 10 * (len(outcome.options["occupied"]) == 1)
    return Column("occupied", lambda record: str(record.occupied), spare)


def _invariants(part: Any) -> str:
    """Older files have only the Chern number."""
    return invariant_list(part.invariants or ({} if part.chern is None else {"chern": part.chern}))
