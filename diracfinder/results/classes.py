"""The rows of a table: one for each class of partners, at the member that a paper would quote."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.zone import Zone
from diracfinder.results.report import Column
from diracfinder.results.sentences import signed
from diracfinder.scales import RESOLUTION
from diracfinder.symmetry.places import named_places

# The letter that names the rows of each list. A row's number is its index in that list.
LETTERS = {"points": "P", "manifolds": "L", "junctions": "J", "events": "E", "branches": "B"}
LETTERS |= {"transitions": "T", "regions": "R", "boundaries": "B", "closings": "C"}


def quoted_member(members: Sequence[Any], zone: Zone) -> Any:
    """The one on the named line or point, else that with the fewest negative coordinates."""
    if len(members) == 1:
        return members[0]
    names = (getattr(members[0], "location", None) or "").split("–")
    known = named_places(zone) if names[0][:1].isupper() else {}
    ends = np.array([known[name] for name in names]) if set(names) <= set(known) else None

    def rank(member: Any) -> tuple[Any, ...]:
        k = np.atleast_2d(member.k).mean(axis=0) / zone.units
        is_off = ends is not None and _distance(k[list(zone.hopping_axes)], ends) > RESOLUTION
        return is_off, (k < -RESOLUTION / 2).sum(), -round(k.clip(max=0).sum(), 3), *-k.round(3)

    return min(members, key=rank)


def _distance(k: Array, ends: Array) -> float:
    chord = ends[-1] - ends[0]
    share = np.clip((k - ends[0]) @ chord / (chord @ chord or 1), 0, 1)
    return float(length(ends[0] + share * chord - k))


class Classes:
    """One list of a result. With `every`, each record has its own row."""

    def __init__(self, outcome: Any, name: str, every: bool = False) -> None:
        records = getattr(outcome, name)
        self.names = {record: f"{LETTERS[name]}{n}" for n, record in enumerate(records)}
        classes: dict[Any, list[Any]] = {}
        for record in records:
            orbit = None if every else getattr(record, "orbit", None)
            classes.setdefault(record if orbit is None else orbit, []).append(record)
        self.members = {quoted_member(own, outcome.model.zone): own for own in classes.values()}
        self.rows = list(self.members)

    def __add__(self, other: "Classes") -> "Classes":
        both = Classes.__new__(Classes)
        both.names, both.members = self.names | other.names, self.members | other.members
        both.rows = self.rows + other.rows
        return both

    @property
    def leading(self) -> list[Column]:
        """The row's name, and how many it stands for."""
        return [Column("#", self.names.__getitem__), Column("count", self._count)]

    def charge(self, record: Any) -> str | None:
        """The charge, unless the count gives it."""
        return None if self._is_grouped else signed(getattr(record, "charge", None))

    def members_of(self, rows: Sequence[Any]) -> list[Any]:
        """All that these rows stand for."""
        return [member for row in rows for member in self.members[row]]

    @property
    def _is_grouped(self) -> bool:
        return len(self.members) < len(self.names)

    def _count(self, record: Any) -> str | None:
        members = self.members[record]
        charges: Counter[Any] = Counter(getattr(member, "charge", None) for member in members)
        if not self._is_grouped or None in charges:
            return str(len(members)) if self._is_grouped else None
        if set(charges) == {0}:
            return f"{len(members)} (charge 0)"
        parts = [f"{charges[q]} of {signed(q)}".replace("-", "−") for q in sorted(charges)[::-1]]
        return f"{len(members)} ({', '.join(parts)})"
