"""The frozen records that describe touchings to the user."""

import html
from dataclasses import dataclass, field, fields

import numpy as np

from diracfinder.arrays import Array


class Record:
    """Makes a frozen dataclass's arrays read-only, and shows it as a table in notebooks."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                frozen = value + 0  # a copy, in which -0.0 has become 0.0
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def _shown(self) -> list[tuple[str, str]]:
        shown = []
        for entry in fields(self):  # type: ignore[arg-type]
            value = getattr(self, entry.name)
            if value is None or not entry.repr or (isinstance(value, tuple | dict) and not value):
                continue
            if isinstance(value, np.ndarray) and value.ndim > 2:
                text = f"<{len(value)}>"
            elif isinstance(value, np.ndarray) and (value.ndim > 1 or value.size > 4):
                text = f"<{len(value)} samples>"
            elif isinstance(value, np.ndarray):
                text = "[" + ", ".join(f"{number:.10g}" for number in value) + "]"
            else:
                text = f"{value:.10g}" if isinstance(value, float) else repr(value)
            shown.append((entry.name, text))
        return shown

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{n}={text}' for n, text in self._shown())})"

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{n}</th><td>{html.escape(text)}</td></tr>" for n, text in self._shown())
        return f"<table>{''.join(rows)}</table>"


@dataclass(frozen=True, eq=False, repr=False)
class Irrep(Record):
    """One representation of the little group, with time reversal, among the bands that meet."""

    dimension: int
    label: str
    angular_momenta: tuple[float, ...]  # the j of the highest rotation, if there is one
    states: Array | None = field(default=None, repr=False)  # (2, orbitals, dimension): Re, then Im


@dataclass(frozen=True, eq=False, repr=False)
class Point(Record):
    """An isolated touching, or an avoided crossing. A field that does not apply is None."""

    kind: str  # "dirac", "degenerate" or "avoided"
    label: str  # the physicist's name for it
    k: Array  # (d,) reduced, in the first zone
    k_cartesian: Array | None
    energy: float
    gap: float
    occupied: int  # the number of bands below the gap
    bands: tuple[int, ...]  # 0-based
    multiplicity: int
    history: Array = field(repr=False)  # (steps + 1, d): the iterates, ending at k
    charge: int | None = None
    berry_phase: float | None = None
    winding: int | None = None
    velocities: Array | None = None  # descending, in energy × length
    tilt: float | None = None
    caution: str | None = None  # why the verdict is not firm
    orbit: int | None = None  # shared with its partners by symmetry
    location: str | None = None  # such as "K" or "Γ–X"; None at a general position
    protected: bool | None = None  # against every small term that keeps the model's symmetry
    protection: str | None = None  # the reason
    little_group: str | None = None
    irreps: tuple[Irrep, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Manifold(Record):
    """A touching that is no isolated point."""

    dimension: int
    label: str
    k: Array  # (samples, d); for a line, in order and continuous across the zone boundary
    energy: Array  # (samples,)
    gap: Array  # (samples,)
    occupied: int
    bands: tuple[int, ...]
    closed: bool  # it has no ends, though it may wind through the zone
    caution: str | None = None
    orbit: int | None = None
    location: str | None = None  # of a line that lies in a symmetry element
    berry_phase: float | None = None  # round a line in 3D, from 0 to π
    links: tuple[tuple[int, int], ...] = ()  # (index of another closed line, linking number)
    protected: bool | None = None
    protection: str | None = None
    little_group: str | None = None
    irreps: tuple[Irrep, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Junction(Record):
    """A place where nodal lines meet, or a further band joins one."""

    label: str
    k: Array  # (d,) reduced, in the first zone
    k_cartesian: Array | None
    energy: float
    bands: tuple[int, ...]
    multiplicity: int
    lines: tuple[int, ...]  # indices of manifolds
    caution: str | None = None
    orbit: int | None = None
    location: str | None = None
    protected: bool | None = None
    protection: str | None = None
    little_group: str | None = None
    irreps: tuple[Irrep, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Symmetry(Record):
    """The symmetry of the bands, time reversal included."""

    operations: Array  # (count, d, d): integer M, with E(k @ M) = E(k)
    name: str
    noise: float  # the energy by which the searched bands break it


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Record):
    """What was proved: the gaps exceed gap_tol farther than `radius` from all that is reported."""

    complete: bool
    radius: float  # in reduced k
    unresolved: float  # the share of the zone left unproven
    unproven_k: Array  # (samples, d): places in that share
