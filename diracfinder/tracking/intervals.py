"""Checks a track against its searches, and cuts its range into intervals between the events.

Each search must find the points of the branches that pass there, and no others. Two neighbouring
searches must agree, but for what the events between them change: lines need an event of lines, and
charges and Chern numbers must balance. Where they do not, a further search is asked for between
them. What is left once they are RESOLUTION apart is unknown, unless lines cross a wall there.
"""

import itertools
from dataclasses import replace

import numpy as np

from diracfinder.explanation.invariants import worded
from diracfinder.scales import LADDER, LOCAL, MARGIN, RESOLUTION, SPACING
from diracfinder.tracking.diagram_records import UNKNOWN
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_tracker import SAME_EVENT
from diracfinder.tracking.meetings import is_conserved
from diracfinder.tracking.sections import Section
from diracfinder.tracking.track_listing import Listing
from diracfinder.tracking.track_records import Interval

CROSSING = "lines cross a wall of the box"


class Checker:
    """The verdict on one listing. It fills in the Chern changes that follow from the searches."""

    def __init__(
        self,
        bands: FamilyBands,
        listing: Listing,
        stops: list[float],
        windowed: bool,
        gap_tol: float,
    ) -> None:
        """`stops` are further u at which touchings may come and go. With `windowed`, lines may."""
        self.family, self.first, self.listing, self.windowed = (
            bands.family,
            bands.first,
            listing,
            windowed,
        )
        self.places = np.array([meeting.stop.x[-1] for meeting in listing.meetings])
        self.stops = np.array(stops)
        cuts = np.unique(np.clip(np.r_[self.places, stops], 0, 1))
        # Nearer to an event than this, gap_tol decides what a search finds.
        blur = MARGIN**2 * gap_tol / (self.family.change(0.0, 1.0) + gap_tol)
        self.cuts, self.blur = cuts, float(np.clip(blur, 2 * SAME_EVENT, SPACING))
        inner = cuts[
            (np.diff(cuts, prepend=-1) > self.blur) & (np.abs(cuts - 0.5) < 0.5 - self.blur)
        ]
        self.stretches = list(itertools.pairwise([0.0, *inner.tolist(), 1.0]))

    def wanted(self, sections: list[Section]) -> dict[float, float]:
        """The u at which further searches are needed, each with how far an event may hide."""
        sections = self._between_events(sections)
        spans = [(*span, 0.0) for span in self.stretches if not _within(sections, *span)]
        spans += [
            (one.u, other.u, (other.u - one.u) / 2)
            for one, other in itertools.pairwise(self._judges(sections))
            if one.is_firm
            and other.is_firm
            and other.u - one.u > RESOLUTION
            and not self._follows(one, other)
        ]
        # Off centre, since the very middle often has a symmetry that the rest lacks.
        return {low + (high - low) * (0.5 + SPACING): within for low, high, within in spans}

    def intervals(self, sections: list[Section], explain: bool) -> list[Interval]:
        """The records, which tile the range. `explain` asks for their invariants."""
        sections = self._judges(self._between_events(sections))
        places = [0.0, *(section.u for section in sections), 1.0]
        unknown = [
            (places[n], places[n + 2]) for n, s in enumerate(sections) if not self._matches(s)
        ]
        breaks = [(a, b) for a, b in itertools.pairwise(sections) if not self._follows(a, b)]
        unknown += [(a.u, b.u) for a, b in breaks]
        at_walls = {
            a.u
            for a, b in breaks
            if (a.reaches_wall or b.reaches_wall) and b.u - a.u <= RESOLUTION
            if a.manifolds != b.manifolds and self._matches(a) and self._matches(b)
        }
        found: list[Interval] = []
        edges = np.unique(np.r_[np.ravel(self.stretches), np.ravel(unknown)]).tolist()
        for low, high in itertools.pairwise(edges):
            values, inside = (
                (float(self.family.value(low)), float(self.family.value(high))),
                _within(sections, low, high),
            )
            if inside and not any(start < high and low < stop for start, stop in unknown):
                own = min(inside, key=lambda section: abs(2 * section.u - low - high))
                lines = sum(dimension == 1 for _, dimension in own.manifolds)
                facts = own.summary, len(own.points), lines, own.chern
                found.append(Interval(values, *facts, own.invariants if explain else {}))
            elif low in at_walls:
                found.append(Interval(values, CROSSING, None, None, None))
            elif found and found[-1].summary == UNKNOWN:
                found[-1] = replace(found[-1], values=(found[-1].values[0], values[1]))
            else:
                found.append(Interval(values, UNKNOWN, None, None, None))
        self._name_changes(found, sections)
        return found

    def _name_changes(self, intervals: list[Interval], sections: list[Section]) -> None:
        """Tell each event between two insulators which of their invariants differ."""
        gaps = {section.open_gap.occupied for section in sections if section.open_gap}
        near = self.blur * float(self.family.high[0] - self.family.low[0])
        for before, after in itertools.pairwise(intervals):
            changes = [
                worded(name, value, after.invariants[name])
                for name, value in before.invariants.items()
                if after.invariants.get(name, value) != value
            ]
            for n, event in enumerate(self.listing.events if changes else ()):
                if event.occupied in gaps and abs(event.value - before.values[1]) <= near:
                    self.listing.events[n] = replace(event, changes=", ".join(changes))

    def _between_events(self, sections: list[Section]) -> list[Section]:
        clear = [s for s in sections if np.abs(self.cuts - s.u).min(initial=1) > self.blur / LADDER]
        return sorted(clear, key=lambda section: section.u)

    def _judges(self, sections: list[Section]) -> list[Section]:
        """In each stretch, the searches that no tolerance decides, if there are any."""
        stretches = [_within(sections, *span) for span in self.stretches]
        return [s for own in stretches for s in [s for s in own if s.is_firm] or own]

    def _matches(self, section: Section) -> bool:
        """Whether the search found the points of the branches, and no others."""
        value = self.family.value(section.u)
        claimed = [
            [np.interp(value, branch.values, k) for k in branch.k.T]
            for branch in self.listing.branches
            if branch.values[0] <= value <= branch.values[-1]
        ]
        if len(section.k) != len(claimed) or not claimed:
            return len(section.k) == len(claimed)
        apart = self.family.zone.distance(section.k[:, None] - claimed)
        return bool(max(apart.min(axis=0).max(), apart.min(axis=1).max()) < LOCAL)

    def _follows(self, one: Section, other: Section) -> bool:
        """Whether the events between two searches account for their difference."""
        if ((one.u < self.stops) & (self.stops < other.u)).any():
            return True
        between = np.flatnonzero((one.u < self.places) & (self.places < other.u)).tolist()
        meetings, events = self.listing.meetings, self.listing.events
        if one.points != other.points and not between:
            return False
        if one.manifolds != other.manifolds and not (
            self.windowed or any(events[n].dimension for n in between)
        ):
            return False
        for gap in one.cherns.keys() & other.cherns.keys():
            split = gap - self.first
            closing = [
                n
                for n in between
                if meetings[n].stop.cluster.start < split < meetings[n].stop.cluster.stop
            ]
            own = [n for n in closing if events[n].occupied == gap]
            left = (
                other.cherns[gap] - one.cherns[gap] - sum(events[n].chern_change or 0 for n in own)
            )
            unmeasured = [n for n in closing if n not in own or events[n].chern_change is None]
            if len(unmeasured) == 1 and unmeasured[0] in own:
                events[unmeasured[0]] = replace(events[unmeasured[0]], chern_change=left)
            elif left and not unmeasured:
                return False
        return all(is_conserved(meetings[n]) for n in between)


def _within(sections: list[Section], low: float, high: float) -> list[Section]:
    return [section for section in sections if low <= section.u <= high]
