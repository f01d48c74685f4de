"""The frozen records of a phase diagram."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.classification.records import Record
from diracfinder.solvers.continuation import offsets_from

# The summary of a part in which searches disagree, with no event found between them.
UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False, repr=False)
class Boundary(Record):
    """A curve of events. Its partners by symmetry lie on the same curve, and are not listed."""

    kind: str  # "merging", "collision" or "touching"; for lines, "line birth" or "reconnection"
    values: Array  # (samples, 2) of the parameters, in order along it
    k: Array  # (samples, d), continuous across the zone boundary
    energy: Array  # (samples,)
    occupied: int
    label: str | None = None  # the name of the touching on it


@dataclass(frozen=True, eq=False, repr=False)
class Closing(Record):
    """An isolated place at which a gap closes. Its partners by symmetry are not listed."""

    values: Array  # (2,) of the parameters
    k: Array  # (d,) reduced, in the first zone
    energy: float
    occupied: int
    label: str | None = None  # the name of the touching there


@dataclass(frozen=True, eq=False, repr=False)
class Region(Record):
    """A part of the range that no boundary crosses."""

    values: Array  # (2,): a place well inside it
    summary: str  # of the touchings there, or UNKNOWN
    points: int | None  # how many of them are isolated
    chern: int | None  # of a 2D insulator
    outline: tuple[Array, ...] = field(repr=False)  # closed rings (nodes, 2): the rim, then holes
    invariants: Mapping[str, Any] = field(default_factory=dict)  # of an insulator

    def _depth(self, values: Array, span: Array) -> float:
        """The distance of a place from the outline, in shares of `span`; negative outside."""
        crossings, nearest = 0, np.inf
        for ring in self.outline:
            (x, y), (next_x, next_y) = (ring[:-1] - values).T, (ring[1:] - values).T
            crossings += int(
                (((y > 0) != (next_y > 0)) & ((x * next_y > y * next_x) == (next_y > y))).sum()
            )
            offset = offsets_from(ring / span, values[None] / span, False)[0]
            nearest = min(nearest, float(np.linalg.norm(offset)))
        return nearest if crossings % 2 else -nearest
