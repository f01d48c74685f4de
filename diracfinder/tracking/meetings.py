"""Finds where pieces of curve meet, in any gap, and says what kind of event each meeting is."""

from dataclasses import dataclass, field

import numpy as np

from diracfinder.arrays import length
from diracfinder.manifolds.lines import continuations
from diracfinder.scales import SPACING
from diracfinder.solvers.continuation import END_STEP, offsets_from
from diracfinder.tracking.gap_tracker import GapTracker
from diracfinder.tracking.line_events import SAME_EVENT, line_nearby
from diracfinder.tracking.pieces import FOLD, JUNCTION, STOPPED, Piece, Stop

# The family jumps if, within the error of the end of a curve, H changes this many times faster
# than usual.
JUMP = 30.0

LINE = "turns into a nodal line"


@dataclass(eq=False)
class Meeting:
    """Ends of pieces that coincide. An end is a piece, and 0 for its start or 1 for its end."""

    stop: Stop
    tracker: GapTracker
    ends: list[tuple[Piece, int]] = field(default_factory=list)
    kind: str | None = None  # of the event, if it is one
    dimension: int = 0

    @property
    def is_merging(self) -> bool:
        """Whether just two cones meet, at a fold."""
        return [stop and stop.kind for stop in (p.stops[side] for p, side in self.ends)] == [
            FOLD
        ] * 2


def without_repeats(pieces: list[Piece]) -> list[Piece]:
    """A curve of three or more bands closes several gaps. Only the middle one keeps it."""

    def off_middle(piece: Piece) -> int:
        start, split, stop = piece.edge.cluster
        return abs(2 * split - start - stop)

    kept: list[Piece] = []
    for piece in sorted(pieces, key=off_middle):
        own, places = piece.edge.cluster, piece.x[[len(piece.x) // 3, 2 * len(piece.x) // 3]]
        if not any(
            other.edge.cluster.rows == own.rows
            and other.edge.cluster != own
            and length(offsets_from(other.x, places, piece.edge.equations.periodic)[0]).max()
            < SPACING / 10
            for other in kept
        ):
            kept.append(piece)
    return kept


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
        for side, stop in enumerate(piece.stops):
            if stop:
                meeting_at(stop, trackers[stop.cluster.split]).ends.append((piece, side))
    for tracker in trackers.values():
        for stop in tracker.alone:
            if tracker.gap.in_window(stop.cluster.energy(stop.energies)):
                meeting_at(stop, tracker)
    for meeting in meetings:
        _name(meeting)
    for tracker in trackers.values():
        _continue_through_junctions(tracker, pieces)
        for kind, stop in tracker.line_events:
            if tracker.gap.in_window(stop.cluster.energy(stop.energies)):
                meeting = meeting_at(stop, tracker)
                meeting.kind, meeting.dimension = kind, 1
    return meetings


def _name(meeting: Meeting) -> None:
    """Set the meeting's kind, if it is an event, and the reason of each end in it."""
    stop, tracker, sides = meeting.stop, meeting.tracker, {side for _, side in meeting.ends}
    kinds = {own.kind for piece, side in meeting.ends if (own := piece.stops[side])}
    joined = any(piece.edge.cluster.size < stop.cluster.size for piece, _ in meeting.ends)
    if kinds == {STOPPED} and _jumps(tracker, float(stop.x[-1])):
        reason = "the model jumps"
    elif not meeting.is_merging and (
        tracker.is_extended(stop.x)
        or (
            kinds == {STOPPED}
            and any(
                line_nearby(tracker.network.pair, stop.x, step) for step in (-END_STEP, END_STEP)
            )
        )
    ):
        reason = LINE
    elif not meeting.ends:
        reason = meeting.kind = "touching"
    elif joined and 0 < round(stop.x[-1], 9) < 1:
        reason = meeting.kind = "collision"
    elif len(meeting.ends) == 2 and len(sides) == 2:
        reason = "passes through a degenerate point"
    elif len(meeting.ends) == 1 and not joined:
        at_edge = min(stop.x[-1], 1 - stop.x[-1]) < SAME_EVENT
        reason = (
            f"{'end' if 1 in sides else 'start'} of range"
            if at_edge
            else "could not be followed further"
        )
    else:
        one_sided = "annihilation" if 1 in sides else "creation"
        reason = meeting.kind = "collision" if len(sides) > 1 else one_sided
    for piece, side in meeting.ends:
        piece.reasons[side] = reason


def _jumps(tracker: GapTracker, u: float) -> bool:
    family = tracker.bands.family
    usual = max(family.change(0.0, 1.0), tracker.gap.scales.width) * 2 * 2 * END_STEP
    return family.change(u - 2 * END_STEP, u + 2 * END_STEP) > JUMP * usual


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
