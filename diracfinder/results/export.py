"""Results for other programs: JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from diracfinder.model import Model
from diracfinder.results.result import Outcome, PhaseDiagram, Result, Track
from diracfinder.results.sentences import invariant_list

_POINT_COLUMNS = (
    *("record", "index", "kind", "label", "k", "k_cartesian", "energy", "gap", "occupied", "bands"),
    *("multiplicity", "charge", "berry_phase", "winding", "velocities", "tilt", "caution"),
    *("orbit", "location", "lines", "links"),
    *("protected", "protection", "little_group", "irreps", "invariants"),
)
_TRACK_COLUMNS = (
    *("record", "index", "kind", "value", "k", "energy", "gap", "occupied", "charge"),
    *("direction", "mass", "velocities"),
    *("label", "dimension", "chern_change", "winding", "orbit", "location", "tilt", "branch"),
    *("branch_velocities", "end_value", "summary", "points", "lines", "chern", "fermi_level"),
    *("changes", "invariants"),
)
_SAMPLED = ("values", "k", "energy", "gap", "velocities", "tilt")


def plain(value: Any) -> Any:
    """The same data in lists, dictionaries, numbers and text."""
    if isinstance(value, Model):
        facts = "name", "size", "dimension", "lattice", "parameters"
        fixed = {f"k{axis + 1}": k for axis, k in value.fixed.items()}
        known = {fact: plain(getattr(value, fact)) for fact in facts}
        return {**known, "fixed": fixed, "box": plain(value.box)}
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        # JSON has no infinity, and a tilt at a merging can be infinite.
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return (value if finite else np.where(np.isfinite(value), value, np.array(None))).tolist()
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def to_json(outcome: Outcome) -> str:
    """One document with every field, and the summary."""
    return json.dumps({**plain(outcome), "summary": outcome.summary}, allow_nan=False)


def to_csv(outcome: Outcome) -> str:
    """A row for each point, event or interval, and for each sample of a curve or surface."""
    if isinstance(outcome, PhaseDiagram):
        return _diagram_csv(outcome)
    groups: dict[str, Sequence[Any]] = {}
    if isinstance(outcome, Result):
        groups = {"point": outcome.points, "manifold": outcome.manifolds}
        groups["junction"] = outcome.junctions
    elif isinstance(outcome, Track):
        groups = {"event": outcome.events, "branch": outcome.branches, "minimum": outcome.minima}
        groups["transition"] = outcome.transitions
    rows = []
    for group, records in groups.items():
        for index, record in enumerate(records):
            row = {"record": group, "index": index, **plain(record)}
            for name in {"bands", "lines", "links"} & set(row):
                row[name] = " ".join(":".join(map(str, np.ravel(item))) for item in row[name])
            row["irreps"] = "; ".join(irrep["label"] for irrep in row.get("irreps", ()))
            sampled = [name for name in _SAMPLED if row.get(name) and record.k.ndim == 2]
            for sample in zip(*(row[name] for name in sampled), strict=True) if sampled else [()]:
                single = row | dict(zip(sampled, sample, strict=True))
                rows.append({"value": single.get("values")} | single)
    for index, interval in enumerate(getattr(outcome, "intervals", ())):
        ends: dict[str, Any] = dict(zip(("value", "end_value"), interval.values, strict=True))
        ends["invariants"] = invariant_list(interval.invariants)
        rows.append({"record": "interval", "index": index, **plain(interval), **ends})
    if invariants := getattr(outcome, "invariants", None):
        rows.append({"record": "gap", "index": 0, "invariants": invariant_list(invariants)})
    header, widths = [], {}
    # A branch has one more velocity than an event. Its own go last, so that no column moves.
    for row in (row for row in rows if row["record"] == "branch"):
        row["branch_velocities"] = row.pop("velocities", None)
    for name in _POINT_COLUMNS if isinstance(outcome, Result) else _TRACK_COLUMNS:
        sizes = [len(cell) for row in rows if isinstance(cell := row.get(name), list)]
        widths[name] = max(sizes, default=outcome.model.dimension if name == "k" else 0)
        header += [f"{name}{n + 1}" for n in range(widths[name])] or [name]

    def cells(row: dict[str, Any]) -> Iterable[Any]:
        for name, width in widths.items():
            yield from (
                [*(row.get(name) or ()), *[None] * width][:width] if width else [row.get(name)]
            )

    return csv_text([header, *map(cells, rows)])


def _diagram_csv(diagram: PhaseDiagram) -> str:
    """One row for each region and closing, and for each sample of a boundary."""
    k_names = [f"k{axis + 1}" for axis in range(diagram.model.dimension)]
    header = ["record", "index", "kind", *diagram.parameters, *k_names, "energy", "occupied"]
    rows: list[list[Any]] = [[*header, "summary", "points", "chern", "invariants"]]
    for n, region in enumerate(diagram.regions):
        facts = region.summary, region.points, region.chern, invariant_list(region.invariants)
        rows.append(
            ["region", n, None, *region.values.tolist(), *[None] * (len(k_names) + 2), *facts]
        )
    for n, b in enumerate(diagram.boundaries):
        samples = np.column_stack([b.values, b.k, b.energy]).tolist()
        rows += [["boundary", n, b.kind, *sample, b.occupied, *[None] * 4] for sample in samples]
    for n, c in enumerate(diagram.closings):
        sample = np.r_[c.values, c.k, c.energy].tolist()
        rows.append(["closing", n, "touching", *sample, c.occupied, c.label, *[None] * 3])
    return csv_text(rows)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula is marked as text."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return stream.getvalue()


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
