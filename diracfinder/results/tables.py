"""Results as tables for people: in a terminal, or in a notebook."""

import html
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length

# Gaps and energies below this share of the spectral width are rounding, and print as 0.
ROUNDING = 1e-13

Column = tuple[str, Callable[[Any], str | None]]


@dataclass(frozen=True)
class Report:
    """Some lines, some tables, and a closing summary. A table's first row is its heading."""

    heading: list[str]
    tables: list[list[list[str]]]
    footer: list[str]
    summary: str
    warnings: Sequence[str]

    def text(self, with_warnings: bool = True) -> str:
        """For a terminal."""
        blocks = ["\n".join(self.heading)]
        for table in self.tables:
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            rows = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
            blocks.append("\n".join(rows))
        warnings = [f"Warning: {warning}" for warning in self.warnings] if with_warnings else []
        blocks.append("\n".join([*warnings, *self.footer, self.summary]))
        return printable("\n\n".join(blocks))

    def html(self) -> str:
        """For a notebook. The class names keep MathJax off any dollar signs in the user's text."""

        def wrap(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = wrap("p", self.heading)
        for head, *rows in self.tables:
            cells = "".join(f"<tr>{wrap('td', row)}</tr>" for row in rows)
            body += f"<table><tr>{wrap('th', head)}</tr>{cells}</table>"
        body += wrap("p", [*(f"Warning: {w}" for w in self.warnings), *self.footer, self.summary])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def result_report(result: Any) -> Report:
    """The table of a search."""
    energy, velocity = _units(result)
    number = _energy_format(result)
    rows = {id(point): str(row) for row, point in enumerate(result.points)}
    points: list[Column] = [
        ("#", lambda p: rows[id(p)]),
        ("kind", lambda p: p.label + (" (?)" if p.caution else "")),
        ("k (reduced)", lambda p: _vector(p.k, 10 if p.kind == "dirac" else 6)),
        (f"energy{energy}", lambda p: number(p.energy, 9)),
        (f"gap{energy}", lambda p: number(p.gap, 7) if p.kind == "avoided" else None),
        ("bands", lambda p: _bands(p.bands)),
        ("charge", lambda p: _signed(p.charge)),
        ("Berry phase", lambda p: _phase(p.berry_phase)),
        ("winding", lambda p: None if p.winding is None else str(p.winding)),
        (f"velocities{velocity}", lambda p: _velocities(p.velocities)),
        ("tilt", lambda p: None if p.tilt is None else f"{p.tilt:.3f}"),
    ]
    manifolds: list[Column] = [
        ("kind", lambda m: m.label + (" (?)" if m.caution else "")),
        ("shape", _shape),
        ("from k", lambda m: _vector(m.k[0], 4)),
        ("to k", lambda m: _vector(m.k[-1], 4) if m.dimension == 1 and not m.closed else None),
        (
            f"energy{energy}",
            lambda m: f"{number(m.energy.min(), 6)} to {number(m.energy.max(), 6)}",
        ),
        ("bands", lambda m: _bands(m.bands)),
    ]
    footer = []
    if (proof := result.certificate) is not None:
        where = "everywhere" if proof.complete else f"in all but {proof.unresolved:.2g} of the zone"
        footer.append(
            f"Proved: the gap is open {where}, farther than {proof.radius:.3g} from what is listed."
        )
    tables = [*_table(points, result.points), *_table(manifolds, result.manifolds)]
    return Report(_heading(result), tables, footer, _result_summary(result), result.warnings)


def track_report(track: Any) -> Report:
    """The table of a track."""
    energy, velocity = _units(track)
    name, number = track.parameter, _energy_format(track)
    events: list[Column] = [
        ("event", lambda e: e.kind),
        (name, lambda e: f"{e.value:.11g}" if abs(e.value) > 1e-11 * np.ptp(track.range) else "0"),
        ("k (reduced)", lambda e: _vector(e.k, 6)),
        (f"energy{energy}", lambda e: number(e.energy, 9)),
        ("occupied", lambda e: str(e.occupied)),
        ("direction", lambda e: None if e.direction is None else _vector(e.direction, 4)),
        ("mass", lambda e: None if e.mass is None else f"{e.mass:.5g}"),
        (f"velocities across{velocity}", lambda e: _velocities(e.velocities)),
    ]
    branches: list[Column] = [
        ("branch", lambda b: str(track.branches.index(b))),
        (name, lambda b: f"{b.values[0]:.6g} to {b.values[-1]:.6g}"),
        ("from k", lambda b: _vector(b.k[0], 4)),
        ("to k", lambda b: _vector(b.k[-1], 4)),
        ("occupied", lambda b: str(b.occupied)),
        ("charge", lambda b: _signed(b.charge)),
        ("starts", lambda b: b.start_reason),
        ("ends", lambda b: b.end_reason),
    ]
    heading = _heading(track)
    heading[0] += f"; {name} from {track.range[0]:g} to {track.range[1]:g}"
    kinds = _counted([event.kind for event in track.events]) or ["no events"]
    summary = ", ".join([_plural(len(track.branches), "branch"), *kinds])
    tables = [*_table(events, track.events), *_table(branches, track.branches)]
    return Report(heading, tables, [], summary, track.warnings)


def _heading(outcome: Any) -> list[str]:
    model, options = outcome.model, outcome.options
    varied = getattr(outcome, "parameter", None)
    facts = [
        f"{name} = {value if isinstance(value, str | bool) else format(value, 'g')}"
        for name, value in model.parameters.items()
        if name != varied
    ]
    facts += [f"k{axis + 1} = {value:g}" for axis, value in model.fixed.items()]
    title = model.name + (f" ({', '.join(facts)})" if facts else "")
    gaps = options["occupied"]
    run = len(gaps) > 3 and gaps[-1] - gaps[0] == len(gaps) - 1
    settings = [
        f"occupied = {f'{gaps[0]} to {gaps[-1]}' if run else ', '.join(map(str, gaps)) or 'none'}",
        f"gap_tol = {options['gap_tol']:.2g}",
        f"max_gap = {options['max_gap']:.2g}",
    ]
    if options["energy"] is not None:
        settings.append("energy from {:g} to {:g}".format(*options["energy"]))
    size = f"{model.size} bands, {len(options['grid'])}D"
    return [f"{title}: {size}", *outcome.notes, ", ".join(settings)]


def _result_summary(result: Any) -> str:
    touchings = [point for point in result.points if point.kind != "avoided"]
    parts = _counted([point.label for point in touchings])
    charges = [point.charge for point in touchings]
    if charges and None not in charges:
        net = sum(filter(None, charges))
        # A point that closes several gaps is listed with its charge in only one of them.
        if not net or len(result.options["occupied"]) == 1:
            parts[-1] += f" (net charge {_signed(net)})"
    parts += _counted([manifold.label for manifold in result.manifolds])
    avoided = _counted([point.label for point in result.points if point.kind == "avoided"])
    return ", ".join((parts or ["no touchings"]) + avoided)


def _counted(labels: list[str]) -> list[str]:
    return [_plural(count, label) for label, count in Counter(labels).most_common()]


def _plural(count: int, label: str) -> str:
    if count == 1:
        return f"1 {label}"
    for singular, plural in (("region", "regions"), ("branch", "branches")):
        if singular in label:
            return f"{count} {label.replace(singular, plural)}"
    return f"{count} {label}s"


def _table(columns: list[Column], records: Sequence[Any]) -> list[list[list[str]]]:
    """The table, if it has rows, without the columns that apply to none of them."""
    filled = [(head, [show(record) for record in records]) for head, show in columns]
    kept = [[head, *(cell or "-" for cell in cells)] for head, cells in filled if any(cells)]
    return [[list(row) for row in zip(*kept, strict=True)]] if kept else []


def _units(outcome: Any) -> tuple[str, str]:
    energy, size = outcome.model.table.energy_unit, outcome.model.table.length_unit
    return f" ({energy})" if energy else "", f" ({energy} {size})" if energy and size else ""


def _energy_format(outcome: Any) -> Callable[[float, int], str]:
    floor = ROUNDING * outcome.options["spectral_width"]
    return lambda value, digits: f"{value:.{digits}g}" if abs(value) > floor else "0"


def _vector(vector: Array, decimals: int) -> str:
    return " ".join(f"{round(entry, decimals) + 0.0: .{decimals}f}" for entry in vector)


def _bands(bands: tuple[int, ...]) -> str:
    return f"{bands[0]}-{bands[-1]}"


def _signed(charge: int | None) -> str | None:
    return None if charge is None else f"{charge:+d}" if charge else "0"


def _phase(phase: float | None) -> str | None:
    return None if phase is None else {0.0: "0", np.pi: "π"}.get(phase, f"{phase / np.pi:.3f}π")


def _velocities(velocities: Array | None) -> str | None:
    return None if velocities is None else " ".join(f"{speed:.6g}" for speed in velocities)


def _shape(manifold: Any) -> str:
    if manifold.label != "nodal line":
        return f"{len(manifold.k)} samples"
    size = length(np.diff(manifold.k, axis=0)).sum()
    winds = np.abs(manifold.k[-1] - manifold.k[0]).max() > 0.5
    form = ("closed through the zone" if winds else "closed") if manifold.closed else "open"
    return f"{form}, length {size:.3g}"
