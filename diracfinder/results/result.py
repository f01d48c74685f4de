"""`Result`, `Track` and `PhaseDiagram`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from diracfinder.classification.records import (
    Certificate,
    Junction,
    Manifold,
    Point,
    Record,
    Symmetry,
)
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.model import Model
from diracfinder.results.classes import LETTERS
from diracfinder.results.family_tables import phases_report, track_latex, track_report
from diracfinder.results.report import Report
from diracfinder.results.sentences import diagram_summary, result_summary, track_summary
from diracfinder.results.tables import result_latex, result_report
from diracfinder.solvers.newton import Scales
from diracfinder.tracking.diagram_records import Boundary, Closing, Region
from diracfinder.tracking.track_records import Branch, Event, Interval, Transition, Valley

if TYPE_CHECKING:
    from diracfinder.explanation.local_model import LocalModel


def chosen(outcome: Any, row: Any) -> Any:
    """A point of a result or an event of a track: itself, by its index, or by its row's name.

    The names of lines and junctions serve too.
    """
    if isinstance(row, Record):
        return row
    lists = ["events"] if isinstance(outcome, Track) else ["points", "manifolds", "junctions"]
    name, number = lists[0], row
    if isinstance(row, str) and (match := re.fullmatch(r"([A-Za-z]?)([0-9]{1,9})", row)):
        name = next((own for own in lists if match[1].upper() in ("", LETTERS[own])), "")
        number = int(match[2]) if name else None
    records = getattr(outcome, name or lists[0])
    if not isinstance(number, int | np.integer) or not 0 <= number < len(records):
        kind = (name or lists[0]).removesuffix("s")
        raise InputError(f"There is no {kind} {quoted(row)}; the result has {len(records)}.")
    return records[number]


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What a result and a track have in common."""

    model: Model  # for a track, at the start of the range
    options: Mapping[str, Any]  # as used, with every default filled in
    notes: tuple[str, ...]  # which files, readings and gaps were taken
    warnings: tuple[str, ...]
    diagonalizations: int

    # Storage is a later layer, so the package lends its writer to this class on import.
    _write: ClassVar[Callable[["Outcome", str | PathLike[str]], None]]

    _summary: ClassVar[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", MappingProxyType(dict(self.options)))

    def __reduce__(self) -> tuple[Any, ...]:
        # A read-only view does not pickle, and users send results between processes.
        return type(self), tuple((vars(self) | {"options": dict(self.options)}).values())

    def _report(self, every: bool = False) -> Report:
        raise NotImplementedError

    @property
    def summary(self) -> str:
        """One line, such as "12 Weyl points (net charge 0), 2 nodal lines"."""
        return self._summary(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write an HDF5 file that `read` restores whole. An existing file is replaced at once."""
        Outcome._write(self, path)

    def to_latex(self) -> str:
        """A table for booktabs, in ASCII, with one row for each class."""
        return self._report().latex()

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """The outcome of `find`. Touchings come first among `points`, then avoided crossings."""

    points: tuple[Point, ...]
    manifolds: tuple[Manifold, ...]
    certificate: Certificate | None
    symmetry: Symmetry | None = None
    junctions: tuple[Junction, ...] = ()
    invariants: Mapping[str, Any] = field(default_factory=dict)

    def kp(self, point: int | str | Point = 0, order: int = 2) -> Model:
        """The local model at `points[point]`, in a box round it. Its `notes` give the formula."""
        return self._local(point, order).model()

    def _local(self, point: Any, order: int) -> "LocalModel":
        from diracfinder.explanation.local_model import LocalModel

        scales = Scales(self.options["spectral_width"], self.options["gap_tol"])
        return LocalModel.of_point(self.model, chosen(self, point), scales, order)

    def _report(self, every: bool = False) -> Report:
        return result_report(self, every)

    def to_latex(self) -> str:
        return result_latex(self)

    _summary = staticmethod(result_summary)


@dataclass(frozen=True, eq=False, repr=False)
class Track(Outcome):
    """The outcome of `track`. Everything is in order of the growing parameter."""

    parameter: str
    range: tuple[float, float]  # as the user gave it
    events: tuple[Event, ...]
    branches: tuple[Branch, ...]
    minima: tuple[Valley, ...]
    transitions: tuple[Transition, ...] = ()
    symmetry: Symmetry | None = None
    intervals: tuple[Interval, ...] = ()

    def kp(self, event: int | str | Event = 0, order: int = 2) -> Model:
        """The local model at `events[event]`, with the tracked parameter kept."""
        return self._local(event, order).model()

    def _local(self, event: Any, order: int) -> "LocalModel":
        from diracfinder.explanation.local_model import LocalModel

        record = chosen(self, event)
        return LocalModel.of_event(self.model, record, self.parameter, order)

    def _report(self, every: bool = False) -> Report:
        return track_report(self, every)

    def to_latex(self) -> str:
        return track_latex(self)

    _summary = staticmethod(track_summary)


@dataclass(frozen=True, eq=False, repr=False)
class PhaseDiagram(Outcome):
    """The outcome of `phases`."""

    parameters: tuple[str, ...]  # the two that vary
    ranges: tuple[tuple[float, float], ...]  # (low, high) of each
    boundaries: tuple[Boundary, ...]
    regions: tuple[Region, ...]
    closings: tuple[Closing, ...] = ()

    def at(self, /, **values: float) -> Region:
        """The region that holds these values of the two parameters.

        Where the diagram failed its own checks, its `summary` is "unknown" and its `points` None.
        """
        if set(values) != set(self.parameters):
            raise InputError(f"at: give {' and '.join(self.parameters)}, and nothing else.")
        place = real_array([values[name] for name in self.parameters], "the values", "at")
        low, high = np.transpose(self.ranges)
        if place.shape != (2,) or (place < low).any() or (place > high).any():
            raise InputError(f"at: {quoted(values)} lies outside the diagram, {self.ranges}.")
        return max(self.regions, key=lambda region: region._depth(place, high - low))

    def _report(self, every: bool = False) -> Report:
        return phases_report(self, every)

    _summary = staticmethod(diagram_summary)
