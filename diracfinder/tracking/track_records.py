"""The frozen records of a track."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from diracfinder.arrays import Array
from diracfinder.classification.records import Record


@dataclass(frozen=True, eq=False, repr=False)
class Event(Record):
    """A value of the parameter at which touchings appear, vanish or meet.

    Where two cones merge, the bands are E = ±√((q²/2m)² + Σ (v p)²), with q along `direction`
    and p across it (ħ = 1). Those three fields are None for other events, or with no lattice.
    """

    kind: str  # "creation", "annihilation", "collision" or "touching"; "reconnection" of lines
    value: float
    k: Array  # (d,) reduced, in the first zone
    k_cartesian: Array | None
    energy: float
    occupied: int
    branches: tuple[int, ...]  # indices of the branches that take part
    direction: Array | None  # Cartesian unit vector
    mass: float | None  # m, in 1 / (energy × length²)
    velocities: Array | None  # v, descending
    # The bands along a line through the event, before, at and after it, for the figure.
    cut_values: Array = field(repr=False)  # (3,) of the parameter
    cut_offsets: Array = field(repr=False)  # (samples,) Cartesian distance from k
    cut_energies: Array = field(repr=False)  # (3, samples, bands)
    label: str | None = None  # the name of the touching at the event
    dimension: int | None = None  # 0 for points, 1 for lines
    chern_change: int | None = None  # in 2D, between insulators: its share, as the parameter grows
    winding: int | None = None  # in 2D: 0 where opposite windings merge, 2 where equal ones do
    orbit: int | None = None
    location: str | None = None
    value_error: float | None = field(default=None, repr=False)  # an estimate
    fermi_level: float | None = field(default=None, repr=False)  # of the model at this value
    changes: str | None = None  # the invariants that differ on its two sides
    # The local model, as Re + Im of the terms of explanation/lowdin.py.
    expansion: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Record):
    """The path of one touching."""

    values: Array  # (samples,) of the parameter, ascending
    k: Array  # (samples, d), continuous across the zone boundary
    energy: Array  # (samples,)
    charge: int | None
    occupied: int
    multiplicity: int
    start_reason: str  # "start of range", an event's kind, or why it could not be followed
    end_reason: str
    velocities: Array | None = field(default=None, repr=False)  # (samples, d), descending
    tilt: Array | None = field(default=None, repr=False)  # (samples,); not finite off a cone
    orbit: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Transition(Record):
    """A value of the parameter at which a cone changes between type I and type II."""

    value: float
    k: Array  # (d,) reduced, in the first zone
    branch: int
    becomes: str  # "I" or "II", as the parameter grows
    orbit: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Valley(Record):
    """The path of one minimum of a gap, where the gap is open."""

    values: Array  # (samples,) ascending
    k: Array  # (samples, d)
    gap: Array  # (samples,)
    energy: Array  # (samples,)
    occupied: int


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Record):
    """A part of the range between events, with what persists all through it."""

    values: tuple[float, float]  # of the parameter, ascending
    summary: str  # of the touchings; "unknown" if the track failed its own checks there
    points: int | None  # how many of them are isolated
    lines: int | None
    chern: int | None  # of a 2D insulator
    invariants: Mapping[str, Any] = field(default_factory=dict)  # of an insulator
