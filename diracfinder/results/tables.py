"""Results as tables for people, with one row for each class of partners."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.results.report import Column, Report, table_of
from diracfinder.results.sentences import (
    axis_name,
    counted,
    diagram_summary,
    gap_list,
    invariant_list,
    is_line,
    is_ring,
    protection_of,
    proved,
    result_summary,
    signed,
    track_summary,
)

# Gaps and energies below this share of the spectral width are rounding, and print as 0.
ROUNDING = 1e-13
# Rows of each kind before the rest fold into one line, so that a real material fits on a screen.
TOUCHING_ROWS, AVOIDED_ROWS, MANIFOLD_ROWS, JUNCTION_ROWS, TRACK_ROWS = 9, 4, 7, 4, 24
_OF = "", " of a line", " of a surface", " in the whole zone"


class _Classes:
    """The records of one table, grouped into rows."""

    def __init__(self, records: Sequence[Any], every: bool, level: float | None = None) -> None:
        """With `every`, each record has its own row. Classes near the Fermi `level` come first."""
        self.every, self.level = every, level
        self.numbers = {id(record): number for number, record in enumerate(records)}
        classes: dict[Any, list[Any]] = {}
        for record in records:
            orbit = None if every else getattr(record, "orbit", None)
            classes.setdefault(id(record) if orbit is None else (orbit,), []).append(record)
        self.members = {id(members[0]): members for members in classes.values()}
        self.rows = [members[0] for members in classes.values()]
        if level is not None and not every:
            self.rows.sort(key=lambda r: float(f"{np.abs(r.energy - level).min():.6g}"))

    @property
    def leading(self) -> list[Column]:
        """The row number of one member, and how many there are."""
        grouped = any(len(members) > 1 for members in self.members.values())
        return [
            ("#", lambda record: str(self.numbers[id(record)])),
            ("count", lambda record: self._count(record) if grouped else None),
        ]

    def charge(self, record: Any) -> str | None:
        """The charge, unless the count gives it."""
        grouped = any(len(members) > 1 for members in self.members.values())
        return None if grouped else signed(record.charge)

    def _count(self, record: Any) -> str:
        members = self.members[id(record)]
        charges: Counter[Any] = Counter(getattr(member, "charge", None) for member in members)
        if None in charges:
            return str(len(members))
        if set(charges) == {0}:
            return f"{len(members)} (charge 0)"
        parts = [f"{charges[q]} of {signed(q)}".replace("-", "−") for q in sorted(charges)[::-1]]
        return f"{len(members)} ({', '.join(parts)})"

    def table(self, columns: list[Column], *parts: tuple[Callable[[Any], bool], int]) -> list[Any]:
        """Each part is a test of its rows, and how many of them are shown before folding."""
        shown, folded = [], []
        for belongs, most in parts:
            rows = [row for row in self.rows if belongs(row)]
            most = len(rows) if self.every or len(rows) <= most + 1 else most
            shown += rows[:most]
            folded += [member for row in rows[most:] for member in self.members[id(row)]]
        tables = table_of(self.leading + columns, shown)
        if folded:
            names = counted(
                [
                    getattr(r, "label", None) or getattr(r, "kind", type(r).__name__.lower())
                    for r in folded
                ]
            )
            listed = ", ".join(names) if len(names) <= 3 else f"{len(folded)} others"
            farther = "" if self.level is None else ", farther from the Fermi level"
            tables[0].append([f"... and {listed}{farther}; --all lists them"])
        return tables


def result_report(result: Any, every: bool = False) -> Report:
    """The tables of a search. With `every`, each item has its row."""
    (energy, velocity), (k_name, place) = _units(result), _k_format(result)
    number, level = _energy_format(result), result.model.table.fermi_level
    points, manifolds, junctions = (
        _Classes(records, every, level)
        for records in (result.points, result.manifolds, result.junctions)
    )

    def span(values: Any, digits: int) -> str:
        return f"{number(np.min(values), digits)} to {number(np.max(values), digits)}"

    named: list[Column] = [
        ("kind", lambda r: r.label + (" (?)" if r.caution else "")),
        ("place", lambda r: r.location),
    ]
    at_energy: list[Column] = [
        (f"energy{energy}", lambda r: number(r.energy, 9)),
        ("E − E_F", lambda r: None if level is None else number(r.energy - level, 4)),
    ]
    point_columns: list[Column] = [
        *named,
        (k_name, lambda p: place(p.k, 10 if p.kind == "dirac" else 6)),
        *at_energy,
        (f"gap{energy}", lambda p: number(p.gap, 7) if p.kind == "avoided" else None),
        ("bands", lambda p: _bands(p.bands)),
        ("charge", points.charge),
        ("Berry phase", lambda p: _phase(p.berry_phase)),
        ("winding", lambda p: None if p.winding is None else str(p.winding)),
        (f"velocities{velocity}", lambda p: _velocities(p.velocities)),
        ("tilt", lambda p: None if p.tilt is None else f"{p.tilt:.3f}"),
    ]
    manifold_columns: list[Column] = [
        *named,
        ("shape", _shape),
        ("from k", lambda m: place(m.k[0], 4)),
        ("to k", lambda m: place(m.k[-1], 4) if m.dimension == 1 and not m.closed else None),
        (f"energy{energy}", lambda m: span(m.energy, 6)),
        ("E − E_F", lambda m: None if level is None else span(m.energy - level, 3)),
        ("bands", lambda m: _bands(m.bands)),
        ("Berry phase", lambda m: _phase(m.berry_phase)),
        ("linked with", lambda m: ", ".join(f"#{n} ({turns:+d})" for n, turns in m.links)),
    ]
    junction_columns: list[Column] = [
        *named,
        (k_name, lambda j: place(j.k, 6)),
        *at_energy,
        ("bands", lambda j: _bands(j.bands)),
        ("lines", lambda j: " ".join(map(str, j.lines))),
    ]
    tables = [
        *points.table(
            point_columns,
            (lambda p: p.kind != "avoided", TOUCHING_ROWS),
            (lambda p: p.kind == "avoided", AVOIDED_ROWS),
        ),
        *manifolds.table(manifold_columns, (bool, MANIFOLD_ROWS)),
        *junctions.table(junction_columns, (bool, JUNCTION_ROWS)),
    ]
    footer = [
        protection_of(row, len(own.members[id(row)]))
        for own in (points, manifolds, junctions)
        for row in own.rows
        if row.protection
    ]
    footer += [f"Invariants: {invariant_list(result.invariants)}."] * bool(result.invariants)
    footer += [] if result.certificate is None else [proved(result)]
    return Report(_heading(result), tables, footer, result_summary(result), result.warnings)


def track_report(track: Any, every: bool = False) -> Report:
    """The tables of a track."""
    (energy, velocity), (k_name, place) = _units(track), _k_format(track)
    name, number = track.parameter, _energy_format(track)
    events, branches = _Classes(track.events, every), _Classes(track.branches, every)
    event_columns: list[Column] = [
        ("event", lambda e: e.kind + _OF[e.dimension or 0]),
        (name, lambda e: known_digits(e.value, e.value_error or 0.0, track.range)),
        ("touching", lambda e: e.label),
        ("place", lambda e: e.location),
        (k_name, lambda e: place(e.k, 6)),
        (f"energy{energy}", lambda e: number(e.energy, 9)),
        (
            "E − E_F",
            lambda e: None if e.fermi_level is None else number(e.energy - e.fermi_level, 4),
        ),
        ("occupied", lambda e: str(e.occupied)),
        ("winding", lambda e: None if e.winding is None else str(e.winding)),
        ("Chern change", lambda e: signed(e.chern_change)),
        ("changes", lambda e: e.changes),
        ("direction", lambda e: None if e.direction is None else _vector(e.direction, 4)),
        ("mass", lambda e: None if e.mass is None else f"{e.mass:.5g}"),
        (f"velocities across{velocity}", lambda e: _velocities(e.velocities)),
    ]

    def value(at: float) -> str:
        return f"{float(known_digits(at, 0.0, track.range)):.6g}"

    branch_columns: list[Column] = [
        (f"branch, {name}", lambda b: f"{value(b.values[0])} to {value(b.values[-1])}"),
        ("from k", lambda b: place(b.k[0], 4)),
        ("to k", lambda b: place(b.k[-1], 4)),
        ("occupied", lambda b: str(b.occupied)),
        ("charge", branches.charge),
        ("starts", lambda b: b.start_reason),
        ("ends", lambda b: b.end_reason),
    ]
    transition_columns: list[Column] = [
        ("branch", lambda t: str(t.branch)),
        ("turns", lambda t: f"type {t.becomes}"),
        (name, lambda t: known_digits(t.value, 0.0, track.range)),
        (k_name, lambda t: place(t.k, 6)),
    ]
    interval_columns: list[Column] = [
        (f"between events, {name}", lambda i: " to ".join(map(value, i.values))),
        ("touchings", lambda i: i.summary),
        ("invariants", _invariants),
    ]
    heading = _heading(track)
    heading[0] += f"; {name} from {track.range[0]:g} to {track.range[1]:g}"
    tables = [
        *events.table(event_columns, (bool, TRACK_ROWS)),
        *branches.table(branch_columns, (bool, TRACK_ROWS)),
        *_Classes(track.transitions, every).table(transition_columns, (bool, TRACK_ROWS)),
        *table_of(interval_columns, track.intervals),
    ]
    footer = []
    if track.minima and not track.events:
        valley = min(track.minima, key=lambda valley: valley.gap.min())
        n, unit = valley.gap.argmin(), f" {track.model.table.energy_unit}".rstrip()
        k = ", ".join(place(valley.k[n], 6).split())
        footer.append(
            f"The smallest {'open ' * bool(track.branches)}gap is {number(valley.gap[n], 7)}"
            f"{unit}, at {name} = {value(valley.values[n])} and k = ({k}), "
            f"with occupied = {valley.occupied}."
        )
    return Report(heading, tables, footer, track_summary(track), track.warnings)


def phases_report(diagram: Any) -> Report:
    """The tables of a phase diagram."""
    both, (k_name, place) = ", ".join(diagram.parameters), _k_format(diagram)

    def pair(values: Array, digits: int = 6) -> str:
        pairs = zip(values, diagram.ranges, strict=True)
        return ", ".join(f"{float(known_digits(v, 0.0, bounds)):.{digits}g}" for v, bounds in pairs)

    region_columns: list[Column] = [
        ("region", lambda r: str(diagram.regions.index(r))),
        (f"around {both}", lambda r: pair(r.values)),
        ("touchings", lambda r: r.summary),
        ("invariants", _invariants),
    ]
    boundary_columns: list[Column] = [
        ("boundary", lambda b: str(diagram.boundaries.index(b))),
        ("kind", lambda b: b.kind),
        ("touching", lambda b: b.label),
        (f"from {both}", lambda b: pair(b.values[0])),
        ("to", lambda b: pair(b.values[-1])),
        ("from k", lambda b: place(b.k[0], 4)),
        ("occupied", lambda b: str(b.occupied)),
    ]
    closing_columns: list[Column] = [
        ("closing", lambda c: str(diagram.closings.index(c))),
        ("touching", lambda c: c.label),
        (f"at {both}", lambda c: pair(c.values, 11)),
        (k_name, lambda c: place(c.k, 6)),
        ("occupied", lambda c: str(c.occupied)),
    ]
    heading = _heading(diagram)
    for name, (low, high) in zip(diagram.parameters, diagram.ranges, strict=True):
        heading[0] += f"; {name} from {low:g} to {high:g}"
    tables = [
        *table_of(region_columns, diagram.regions),
        *table_of(boundary_columns, diagram.boundaries),
        *table_of(closing_columns, diagram.closings),
    ]
    return Report(heading, tables, [], diagram_summary(diagram), diagram.warnings)


def known_digits(value: float, error: float, bounds: Sequence[float]) -> str:
    """A parameter's value, without the digits that its error, or rounding over the range, hides."""
    error = max(error, 1e-12 * float(np.ptp(bounds)))
    return f"{round(value, -int(np.ceil(np.log10(error)))) + 0.0:.11g}"


def _heading(outcome: Any) -> list[str]:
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
    size = f"{model.size} bands, {len(options['grid'])}D"
    sides = [f"{k} from {low:g} to {high:g}" for k, (low, high) in (model.box or {}).items()]
    lines = [
        f"{title}: {size}",
        *[f"Box: {', '.join(sides)}."] * bool(sides),
        *outcome.notes,
        ", ".join(settings),
    ]
    if (group := getattr(outcome, "symmetry", None)) is not None and len(group.operations) > 1:
        exact = group.noise <= options["gap_tol"] / 10
        noise = "" if exact else f", broken by {group.noise:.1g} {model.table.energy_unit}".rstrip()
        lines.append(
            f"Symmetry of the bands: {group.name} ({len(group.operations)} operations){noise}"
        )
    return lines


def _units(outcome: Any) -> tuple[str, str]:
    energy, size = outcome.model.table.energy_unit, outcome.model.table.length_unit
    return f" ({energy})" if energy else "", f" ({energy} {size})" if energy and size else ""


def _k_format(outcome: Any) -> tuple[str, Callable[[Array, int], str]]:
    """The heading of a column of k, and its text with these decimals of the zone or box."""
    if not (box := outcome.model.box):
        return "k (reduced)", _vector
    unit, shift = outcome.model.table.length_unit, round(np.log10(np.ptp([*box.values()], 1).min()))
    name = f"k (1/{unit})" if unit else "k"
    return name, lambda k, decimals: _vector(k, max(decimals - shift, 0))


def _energy_format(outcome: Any) -> Callable[[float, int], str]:
    floor = ROUNDING * outcome.options["spectral_width"]
    return lambda value, digits: f"{value:.{digits}g}" if abs(value) > floor else "0"


def _vector(vector: Array, decimals: int) -> str:
    return " ".join(f"{round(entry, decimals) + 0.0: .{decimals}f}" for entry in vector)


def _invariants(part: Any) -> str:
    """Older files have only the Chern number."""
    return invariant_list(part.invariants or ({} if part.chern is None else {"chern": part.chern}))


def _bands(bands: tuple[int, ...]) -> str:
    return f"{bands[0]}-{bands[-1]}"


def _phase(phase: float | None) -> str | None:
    return None if phase is None else {0.0: "0", np.pi: "π"}.get(phase, f"{phase / np.pi:.3f}π")


def _velocities(velocities: Array | None) -> str | None:
    return None if velocities is None else " ".join(f"{speed:.6g}" for speed in velocities)


def _shape(manifold: Any) -> str:
    if not is_line(manifold):
        return f"{len(manifold.k)} samples"
    size = length(np.diff(manifold.k, axis=0)).sum()
    form = (
        "closed" if is_ring(manifold) else "closed through the zone" if manifold.closed else "open"
    )
    return f"{form}, length {size:.3g}"
