"""Finds where pieces of curve meet, in any gap, and says what kind of event each meeting is."""

from dataclasses import dataclass, field

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.graph import passing_near
from diracfinder.manifolds.lines import continuations
from diracfinder.scales import FLAT_ERROR, RESOLUTION, SPACING
from diracfinder.solvers.continuation import END_STEP, offsets_from
from diracfinder.tracking.event_kinds import EventKind, one_sided
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_tracker import SAME_EVENT, GapTracker
from diracfinder.tracking.pieces import FOLD, JUNCTION, STOPPED, Piece, Stop

# The family jumps if, within the error of the end of a curve, H changes this many times faster
# than usual.
JUMP = 30.0

LINE, JUMPS = "turns into a nodal line", "the model jumps"


@dataclass(eq=False)
class Meeting:
    """Ends of pieces that coincide. An end is a piece, and 0 for its start or 1 for its end."""

    stop: Stop
    tracker: GapTracker
    ends: list[tuple[Piece, int]] = field(default_factory=list)
    kind: str | None = None  # of the event, if it is one
    dimension: int = 0
    solved: EventKind | None = None  # what lies before and after, if the event was solved for

    @property
    def is_merging(self) -> bool:
        """Whether just two cones meet, at a fold."""
        return (
            len(self.ends) == 2
            and len({side for _, side in self.ends}) == 1
            and (self.stop.kind != JUNCTION and not self.dimension)
        )


def without_repeats(pieces: list[Piece]) -> list[Piece]:
    """A curve of three or more bands closes several gaps, and only the middle one keeps it. A curve
    that only grazes the edge of the range can have been followed from both sides of that place."""

    def rank(piece: Piece) -> tuple[int, float]:
        start, split, stop = piece.edge.cluster
        return abs(2 * split - start - stop), round(piece.x[0, -1] - piece.x[-1, -1], 6)

    kept: list[Piece] = []
    for piece in sorted(pieces, key=rank):
        own, places = piece.edge.cluster, piece.x[[len(piece.x) // 3, 2 * len(piece.x) // 3]]
        alike = [one for one in kept if one.edge.cluster.rows == own.rows]
        periodic = piece.edge.equations.periodic
        near = passing_near([one.x for one in alike], places, RESOLUTION, periodic) if alike else ()
        if not any(
            length(offsets_from(other.x, places, periodic)[0]).max() < RESOLUTION
            and (other.edge.cluster != own or _passes_through(other, places))
            for other, passes in zip(alike, near, strict=True)
            if passes.all()
        ):
            kept.append(piece)
    return kept


def _passes_through(piece: Piece, places: Array) -> bool:
    u = places[:, -1]
    if u.min() < piece.x[0, -1] or u.max() > piece.x[-1, -1]:
        return False
    guesses = np.column_stack([np.interp(u, piece.x[:, -1], axis) for axis in piece.x.T])
    equations, along_u = piece.edge.equations, np.eye(places.shape[1])[[-1] * len(u)]
    nodes = equations.correct(guesses, along_u, np.full(len(u), RESOLUTION), polish=True)
    return bool(length(equations.offsets(nodes.x - places)).max() < FLAT_ERROR)


def meetings_of(trackers: dict[int, GapTracker], pieces: list[Piece]) -> list[Meeting]:
    """The meetings, each named. `trackers` are keyed by their cluster's `split`."""
    meetings: list[Meeting] = []

    def meeting_at(stop: Stop, tracker: GapTracker) -> Meeting:
        for meeting in meetings:
            one, other = meeting.stop, stop
            shares_bands = max(one.cluster.start, other.cluster.start) < min(
                one.cluster.stop, other.cluster.stop
            )
            apart = length(tracker.network.pair.offsets(one.x - other.x))
            if shares_bands and apart <= SAME_EVENT + one.radius + other.radius:
                meeting.stop = max(one, other, key=lambda s: (s.cluster.size, s.kind == JUNCTION))
                meeting.tracker = trackers[meeting.stop.cluster.split]
                return meeting
        meetings.append(Meeting(stop, tracker))
        return meetings[-1]

    for piece in pieces:
        tracker = trackers[piece.edge.cluster.split]
        for side in 0, 1:
            if stop := _stop_of(tracker, piece, side):
                meeting_at(stop, tracker).ends.append((piece, side))
    for tracker in trackers.values():
        for stop, kind in tracker.events:
            meeting = meeting_at(stop, tracker)
            # Of an event of several gaps, the one with the widest touching speaks.
            if meeting.solved is None or kind.dimension > meeting.solved.dimension:
                meeting.solved = kind
    for meeting in meetings:
        _name(meeting)
    for tracker in trackers.values():
        _continue_through_junctions(tracker, pieces)
    return meetings


def _stop_of(tracker: GapTracker, piece: Piece, side: int) -> Stop | None:
    """Where this end of a piece is. One that falls just short of an event is led on to it."""
    own, x = piece.stops[side], piece.x[-side]
    if (own and own.kind == FOLD) or not (own or piece.reasons[side].endswith("of range")):
        return own
    short = own is not None and own.kind == STOPPED
    event = tracker.event_at(x, SPACING if short else RESOLUTION)
    if event is None or not (own or abs(event.stop.x[-1] - x[-1]) <= SAME_EVENT):
        return own
    if own and not short and not event.kind.is_whole:
        return own
    offset = tracker.network.pair.offsets(event.stop.x - x)
    offset[:-1] *= not event.kind.is_whole
    if (x[-1] + offset[-1] - piece.x[1 - 3 * side, -1]) * (2 * side - 1) > 0:
        piece.x[-side] = np.r_[(x + offset)[:-1], np.clip(event.stop.x[-1], 0, 1)]
    return event.stop


def _name(meeting: Meeting) -> None:
    """Set the meeting's kind, if it is an event, and the reason of each end in it."""
    stop, tracker, solved = meeting.stop, meeting.tracker, meeting.solved
    sides = {side for _, side in meeting.ends}
    joined = any(piece.edge.cluster.size < stop.cluster.size for piece, _ in meeting.ends)
    if solved and (solved.dimension or not meeting.ends):
        # On a curve that does not end there, the search for a rank has found a tangent.
        if (
            solved.dimension
            or not tracker.network.holds(stop.x[None])[0]
            or solved.kind != "collision"
        ):
            meeting.kind, meeting.dimension = solved.kind, solved.dimension
        reason = LINE
    elif stop.kind == STOPPED and jumps(tracker.bands, tracker.gap.scales.width, float(stop.x[-1])):
        reason = JUMPS
    elif not meeting.is_merging and tracker.is_extended(stop.x):
        reason = LINE
    elif joined and 0 < round(stop.x[-1], 9) < 1:
        reason = meeting.kind = "collision"
    elif len(meeting.ends) == 2 and len(sides) == 2 and _is_one_branch(meeting):
        reason = "passes through a degenerate point"
    elif len(meeting.ends) == 1 and not joined and not solved:
        at_edge = min(stop.x[-1], 1 - stop.x[-1]) < SAME_EVENT
        reason = (
            f"{'end' if 1 in sides else 'start'} of range"
            if at_edge
            else "could not be followed further"
        )
    else:
        reason = meeting.kind = "collision" if len(sides) > 1 else one_sided(1 in sides, 0 in sides)
    is_listed = tracker.gap.in_window(stop.cluster.energy(stop.energies))
    if not (is_listed and tracker.gap.in_box(stop.x)) and not meeting.ends:
        meeting.kind = None
    for piece, side in meeting.ends:
        piece.reasons[side] = reason


def _is_one_branch(meeting: Meeting) -> bool:
    return len({piece.charge for piece, _ in meeting.ends}) == 1


def jumps(bands: FamilyBands, width: float, u: float) -> bool:
    """Whether H is not continuous at u."""
    usual = max(bands.family.change(0.0, 1.0), width) * 2 * 2 * END_STEP
    return bands.family.change(u - 2 * END_STEP, u + 2 * END_STEP) > JUMP * usual


def _continue_through_junctions(tracker: GapTracker, pieces: list[Piece]) -> None:
    """A branch goes on past a junction if its curve runs smoothly through, with the same charge."""
    network = tracker.network
    following = continuations(network.edges, network.vertices)
    own = [piece for piece in pieces if any(piece.edge is edge for edge in network.edges)]
    starts = {piece.arms[0]: piece for piece in own if piece.arms[0]}
    for piece in own:
        arm = piece.arms[1]
        later = starts.get(following[arm]) if arm in following else None
        if later and later.charge == piece.charge and piece.reasons[1] != LINE:
            piece.following = later


def is_conserved(meeting: Meeting) -> bool:
    """Whether, in each gap, as much charge leaves the meeting as arrives."""
    totals: dict[int, int] = {}
    for piece, side in meeting.ends:
        if piece.charge is None:
            return True
        split = piece.edge.cluster.split
        totals[split] = totals.get(split, 0) + (1 - 2 * side) * piece.charge
    # A branch of more bands carries charge in other gaps too, under which it is not listed.
    mixed = len(totals) > 1 and any(piece.edge.cluster.size > 2 for piece, _ in meeting.ends)
    return mixed or not np.any(list(totals.values()))
