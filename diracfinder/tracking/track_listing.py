"""Turns the curves and minima of all gaps into the records of a track."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.classification.orbits import Namer
from diracfinder.manifolds.lines import runs_of
from diracfinder.symmetry.group import Group, classes_of
from diracfinder.tracking.branches import chains_of, describe_branch, piece_charge, transitions_of
from diracfinder.tracking.events import describe_event, with_chern_change
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_minima import MinimumPath
from diracfinder.tracking.gap_tracker import GapTracker
from diracfinder.tracking.meetings import Meeting, is_conserved, meetings_of, without_repeats
from diracfinder.tracking.pieces import AT_WALL, Piece
from diracfinder.tracking.track_records import Branch, Event, Transition, Valley


@dataclass
class Listing:
    """The records of a track."""

    events: list[Event] = field(default_factory=list)
    meetings: list[Meeting] = field(default_factory=list)  # one for each event
    branches: list[Branch] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    minima: list[Valley] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def list_track(
    bands: FamilyBands,
    trackers: dict[int, GapTracker],
    pieces: list[Piece],
    group: Group,
    has_manifolds: Callable[[GapTracker, float], bool],
) -> Listing:
    """The records. `has_manifolds` says whether a gap has lines or surfaces near a value of u."""
    pieces, listing, name = without_repeats(pieces), Listing(), bands.family.names[0]
    for piece in pieces:
        piece.charge = piece_charge(trackers[piece.edge.cluster.split], piece)
    meetings = meetings_of(trackers, pieces)
    made = [(describe_branch(bands, chain), chain) for chain in chains_of(pieces)]
    made.sort(key=lambda pair: _order(pair[0]))
    number = {piece: index for index, (_, chain) in enumerate(made) for piece in chain}
    listing.branches = _branches_by_class(group, made)
    changes = [
        t for p in pieces for t in transitions_of(trackers[p.edge.cluster.split], p, number[p])
    ]
    changes.sort(key=lambda t: (float(f"{t.value:.6g}"), t.branch))
    keys = [(listing.branches[t.branch].orbit, f"{t.value:.6g}") for t in changes]
    orbits = list(dict.fromkeys(keys))
    listing.transitions = [
        replace(t, orbit=orbits.index(key)) for t, key in zip(changes, keys, strict=True)
    ]

    meetings = [meeting for meeting in meetings if meeting.kind]
    events: list[Event] = []
    x = np.reshape([meeting.stop.x for meeting in meetings], (-1, bands.dimension + 1))
    partners = group.exact_part.partners(_keyed(x, [m.stop.cluster.split for m in meetings]))
    leaders, _ = _classes(partners, [f"{m.kind} {m.dimension} {len(m.ends)}" for m in meetings])
    for meeting, leader in zip(meetings, leaders.tolist(), strict=True):
        others = _others(meeting, meetings, pieces)
        branches = tuple(sorted({number[piece] for piece, _ in meeting.ends}))
        event = describe_event(meeting, branches, others, *events[leader : leader + 1])
        if bands.dimension == 2 and event.kind == "touching" and not event.dimension:
            split, u = meeting.stop.cluster.split, meeting.stop.x[-1]
            metal = any(
                p.edge.cluster.start < split < p.edge.cluster.stop
                and p.x[0, -1] <= u <= p.x[-1, -1]
                for p in pieces
            )
            if not metal and not has_manifolds(meeting.tracker, u):
                apart = [
                    float(length(nearest_image(m.stop.x - meeting.stop.x)))
                    for m in meetings
                    if m is not meeting
                ]
                event = with_chern_change(event, meeting, min([1.0, *(d for d in apart if d > 0)]))
        if not is_conserved(meeting):
            listing.warnings.append(
                f"Charge is not conserved in the {event.kind} at {name} = {event.value:.9g}, "
                "so a branch that takes part is missing."
            )
        events.append(event)
    span = float(bands.family.high[0] - bands.family.low[0])
    order = sorted(
        range(len(events)),
        key=lambda n: (
            round(events[n].value / span, 8),
            events[n].occupied,
            *np.round(events[n].k, 5),
        ),
    )
    listing.meetings = [meetings[n] for n in order]
    listing.events = _events_by_class(group, bands, [events[n] for n in order], listing.meetings)
    listing.minima = [minimum for tracker in trackers.values() for minimum in _minima_of(tracker)]
    at_events = {end for meeting in meetings for end in meeting.ends}
    for index, (branch, chain) in enumerate(made):
        for side, piece in enumerate((chain[0], chain[-1])):
            is_expected = piece.reasons[side].endswith(("of range", AT_WALL))
            if (piece, side) not in at_events and not is_expected:
                listing.warnings.append(
                    f"Branch {index} stops at {name} = {branch.values[-side]:.9g}: "
                    f"{piece.reasons[side]}."
                )
    return listing


def _order(branch: Branch) -> tuple[float, ...]:
    return (
        branch.occupied,
        float(f"{branch.values[0]:.9g}"),
        *np.round(_halfway(branch.values, branch.k)[:-1], 3),
    )


def _halfway(values: Array, places: Array) -> Array:
    """The place at the middle of the values, with that value last."""
    middle = (values[0] + values[-1]) / 2
    return np.array([*(np.interp(middle, values, axis) for axis in places.T), middle])


def _others(meeting: Meeting, meetings: list[Meeting], pieces: list[Piece]) -> Array:
    """Where else, in x, the meeting's gap is closed at its value."""
    x, split, own = meeting.stop.x, meeting.stop.cluster.split, {piece for piece, _ in meeting.ends}
    places = [
        [np.interp(x[-1], piece.x[:, -1], axis) for axis in piece.x.T[:-1]]
        for piece in pieces
        if piece not in own
        and piece.edge.cluster.split == split
        and piece.x[0, -1] <= x[-1] <= piece.x[-1, -1]
    ]
    places += [
        other.stop.x[:-1].tolist()
        for other in meetings
        if other is not meeting
        and other.stop.cluster.split == split
        and np.isclose(other.stop.x[-1], x[-1])
    ]
    return np.reshape(places, (-1, len(x) - 1))


def _classes(partners: Array, verdicts: list[str]) -> tuple[Array, list[int]]:
    """The classes of partners that are alike, and the same numbered from 0."""
    verdict = np.unique(verdicts, return_inverse=True)[1]
    classes = classes_of(np.where(verdict[partners] == verdict, partners, -1))
    return classes, np.unique(classes, return_inverse=True)[1].tolist()


def _keyed(x: Array, occupied: list[int]) -> Array:
    """(x, u) with u shrunk, so that it has no period, and with a column that parts the gaps."""
    return np.column_stack([x[:, :-1], x[:, -1] / 2, np.array(occupied) * np.sqrt(0.5)])


def _branches_by_class(group: Group, made: list[tuple[Branch, list[Piece]]]) -> list[Branch]:
    if not made:
        return []
    x = np.array([_halfway(chain[0].x[:, -1], chain[0].x[:, :-1]) for _, chain in made])
    partners = group.partners(_keyed(x, [branch.occupied for branch, _ in made]), 1e-3)
    _, orbits = _classes(partners, [f"{b.start_reason} {b.end_reason}" for b, _ in made])
    return [replace(branch, orbit=orbit) for (branch, _), orbit in zip(made, orbits, strict=True)]


def _events_by_class(
    group: Group, bands: FamilyBands, events: list[Event], meetings: list[Meeting]
) -> list[Event]:
    if not events:
        return []
    x = np.array([meeting.stop.x for meeting in meetings])
    partners = group.partners(_keyed(x, [event.occupied for event in events]))
    classes, orbits = _classes(
        partners, [f"{e.kind} {e.dimension} {e.chern_change}" for e in events]
    )
    names = {
        n: Namer(group, bands.family.zone_at(x[n, -1]), True).of(x[n, :-1], partners[:, n] == n)
        for n in set(classes.tolist())
    }
    return [
        replace(event, orbit=orbit, location=names[first])
        for event, orbit, first in zip(events, orbits, classes.tolist(), strict=True)
    ]


def _minima_of(tracker: GapTracker) -> list[Valley]:
    bands, family, records = tracker.bands, tracker.bands.family, []
    paths = tracker.minima_paths
    if tracker.gap.wall < np.inf:
        runs = ((path, run) for path in paths for run in runs_of(tracker.gap.in_box(path.x)))
        paths = [MinimumPath(*(part[run] for part in path)) for path, run in runs]
    for x, gap, energy in paths:
        k, lowest = family.zone.to_k(x[:, :-1]), gap.argmin()
        k = k + family.zone_at(x[lowest, -1]).folding(k[lowest, None])
        occupied = bands.first + tracker.gap.cluster.split
        records.append(Valley(family.value(x[:, -1]), k, gap, energy + bands.offset, occupied))
    return sorted(records, key=lambda minimum: (minimum.values[0], *np.round(minimum.k[0], 4)))
