"""Follows curves of events through the plane of two parameters.

On a boundary one system of event_solver.py has roots. The predictor steps along the secant, and
the corrector solves for x and for the distance across the boundary. Arclength is measured in the
parameters alone, so it does not matter whether the event is at one k, at several, or along a line.
Where the corrector fails, the step is halved: that finds a corner, a cusp or an end to rounding. A
root with no curve through it is a closing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length, uneven_shares
from diracfinder.manifolds.graph import nodes_at
from diracfinder.scales import (
    DOUBLE_ERROR,
    FLAT_ERROR,
    LADDER,
    LOCAL,
    MAX_NODES,
    RESOLUTION,
    SIMPLE_ERROR,
    SPACING,
)
from diracfinder.solvers.continuation import (
    AT_RANGE,
    CLOSED,
    END_STEP,
    FREE,
    MAX_DRIFT,
    offsets_from,
    within_range,
)
from diracfinder.tracking.event_kinds import kind_of
from diracfinder.tracking.event_solver import EventRoot, EventSolver, System
from diracfinder.tracking.events import label_at
from diracfinder.tracking.pieces import AT_WALL
from diracfinder.tracking.walls import OnWalls

# A parabola foresees a gently curved boundary for about this many steps.
STEPS_AT_ONCE = 10


@dataclass(eq=False)
class Curve:
    """One boundary; or, with one node, a closing."""

    kind: str
    label: str | None
    system: System
    x: Array  # (nodes, d + 2)
    energies: Array
    loose_ends: Array  # (ends, 2): (u, v) of any that lie inside the range

    def distances(self, places: Array) -> Array:
        """(places,): how far each (u, v) is from it."""
        return length(offsets_from(np.vstack([self.x, self.x[-1]])[:, -2:], places, False)[0])

    def passes(self, system: System, x: Array, within: float = END_STEP) -> bool:
        """Whether it closes the system's gap this near the parameters of x."""
        start, _, stop = self.system.cluster
        return start < system.cluster.split < stop and self.distances(x[None, -2:])[0] <= within


class Boundaries:
    """The boundaries and closings found so far."""

    def __init__(self) -> None:
        self.curves: list[Curve] = []
        self._named: set[tuple[Any, ...]] = set()

    def distances(self, places: Array) -> Array:
        """(places,): how far each (u, v) is from the nearest."""
        return np.min(
            [np.full(len(places), np.inf), *(c.distances(places) for c in self.curves)], 0
        )

    def add(self, solver: EventSolver, root: EventRoot) -> None:
        """Follow the curve through a root, unless it is known or the root is no event."""
        through = [curve for curve in self.curves if curve.passes(root.system, root.x)]
        # Events of several kinds can share a curve, but then they lie far apart in the zone.
        key = *through[:1], *(np.rint(LADDER * root.x[:-2]) % LADDER)
        if through and (key in self._named or len(through[0].x) == 1):
            return
        self._named.add(key)
        root = solver.settled(root)
        if not solver.is_pinned(root):
            return
        secant = _first_secant(solver, root)
        is_wall = isinstance(solver.bands, OnWalls)
        if secant is None:
            if not is_wall and not any(
                curve.passes(root.system, root.x, RESOLUTION) for curve in self.curves
            ):
                label = label_at(solver.bands, solver.gap, root.x)
                nodes = root.x[None], root.energies[None], np.zeros((0, 2))
                self.curves.append(Curve("touching", label, root.system, *nodes))
            return
        if through and _kind(solver, root.x, secant) in {curve.kind for curve in through}:
            return
        x, energies, ends = _traced(solver, root, secant)
        # Near its ends, a boundary has others close by.
        node = min(int(nodes_at(x[:, -2:], uneven_shares(1))[0]), len(x) - 2)
        kind = _kind(solver, x[node], x[node + 1] - x[node])
        if kind not in {c.kind for c in through if c.passes(root.system, x[node])}:
            label = (
                None
                if is_wall
                else label_at(solver.bands, solver.gap, x[node], kind == "reconnection")
            )
            curve = Curve(kind, label, root.system, x, energies, ends)
            self.curves = [
                c
                for c in self.curves
                if len(c.x) > 1 or not curve.passes(c.system, c.x[0], RESOLUTION)
            ]
            self.curves.append(curve)


def _kind(solver: EventSolver, x: Array, secant: Array) -> str:
    if isinstance(solver.bands, OnWalls):
        return AT_WALL
    across = np.array([-secant[-1], secant[-2]]) / length(secant[-2:])
    kind, dimension, *_ = kind_of(solver.bands, solver.gap, x, across)
    is_birth = kind in ("creation", "annihilation")
    return kind if not is_birth else "line birth" if dimension else "merging"


def _corrected(
    solver: EventSolver, system: System, guesses: Array, along: Array, reach: float | Array
) -> tuple[Array, Array, Array]:
    """The root across the unit vectors `along`, (guesses, 2), from each guess; its energies; and
    whether there is one within `reach` of the guess's parameters."""
    normals = np.hstack([np.zeros((len(guesses), solver.size)), along])
    solved = solver.solve(system, guesses, LOCAL, normals=normals)
    moved = solved.x - guesses
    found = (solved.residual <= solver.tolerance) & (length(moved[:, -2:]) <= reach)
    found &= np.abs(solved.x[:, -2:] - 0.5).max(axis=1) <= 0.5 + DOUBLE_ERROR
    found &= solver.gap.in_box(solved.x)
    return solved.x, solved.energies, found & (length(moved) <= 3 * LOCAL)


def _first_secant(solver: EventSolver, root: EventRoot) -> Array | None:
    """The way to a root close by on the same curve; None if there is no curve."""
    ways = np.vstack([np.eye(2), -np.eye(2)])
    # Near enough for any curve to be straight, but clear of the tolerance.
    step = max(END_STEP / 2, np.sqrt(solver.tolerance / solver.gap.scales.width))
    guesses = root.x + step * np.pad(ways, ((0, 0), (solver.size, 0)))
    x, _, found = _corrected(solver, root.system, guesses, ways, 2 * step)
    chords = x[found] - root.x
    return chords[length(chords[:, -2:]).argmin()] if found.any() else None


def _traced(solver: EventSolver, root: EventRoot, secant: Array) -> tuple[Array, Array, Array]:
    """The nodes of the whole curve, their energies, and its loose ends."""
    ahead, outcome = _followed(solver, root, secant)
    behind, other = ([root.x], CLOSED) if outcome == CLOSED else _followed(solver, root, -secant)
    for nodes in (own for own, end in ((ahead, outcome), (behind, other)) if end == FREE):
        nodes[-1] = _corner(solver, root.system, nodes[-1])
    x = np.array(behind[:0:-1] + ahead)
    ends = x[[0, -1], -2:][np.equal([other, outcome], FREE)]
    chords = np.diff(x, axis=0)
    sizes = length(chords[:, -2:]) + np.finfo(float).tiny
    counts = np.ceil(sizes / SPACING).astype(int)
    segment = np.r_[np.repeat(np.arange(len(counts)), counts), len(counts) - 1]
    share = np.r_[np.concatenate([np.arange(count) / count for count in counts]), 1.0]
    guesses, along = (
        x[segment] + share[:, None] * chords[segment],
        chords[segment, -2:] / sizes[segment, None],
    )
    is_new = share % 1 > 0
    kept = ~is_new
    if is_new.any():
        new = guesses[is_new], along[is_new], MAX_DRIFT * sizes[segment[is_new]]
        guesses[is_new], _, kept[is_new] = _corrected(solver, root.system, *new)
    x = guesses[kept]
    x[:, -2:] = np.round(np.clip(x[:, -2:], 0, 1), 14)
    return x, solver.bands.energies(x), ends


def _corner(solver: EventSolver, system: System, end: Array) -> Array:
    """The end of a curve; to rounding if J loses a further direction there, or more bands meet."""
    for further in solver.beyond(system, solver.bands.energies(end[None])[0]):
        solved = solver.solve(further, end[None], SPACING)
        is_there = length(solved.x[0, -2:] - end[-2:]) < FLAT_ERROR
        if is_there and solved.residual[0] <= solver.tolerance:
            return solved.x[0]
    return end


def _followed(solver: EventSolver, root: EventRoot, secant: Array) -> tuple[list[Array], int]:
    """The nodes from the root on, and whether they end FREE, CLOSED or AT_RANGE."""
    nodes, first = [root.x], secant[-2:] / length(secant[-2:])
    step, growth = LADDER * float(length(secant[-2:])), 2.0
    failed = 0  # how many nodes there were when a step last failed
    while step > DOUBLE_ERROR and len(nodes) < MAX_NODES:
        here, rate = nodes[-1], secant / length(secant[-2:])
        step = min(step, LOCAL)
        if len(nodes) > failed + 2 and len(more := _stretch(solver, root, nodes[-3:], step)):
            nodes += list(more)
            secant = nodes[-1] - nodes[-2]
            step = float(length(secant[-2:]))
            continue
        home = root.x[-2:] - here[-2:]
        if (
            len(nodes) > 3
            and length(home) <= step
            and min(home @ rate[-2:] / length(home), first @ rate[-2:]) > 0.5
        ):
            last = np.r_[here[:-2] + length(home) * rate[:-2], root.x[-2:]]
            (last,), _, _ = _corrected(solver, root.system, last[None], first[None], step)
            return [*nodes, np.r_[last[:-2], root.x[-2:]]], CLOSED
        (guess,), (along,), (leaves,) = within_range(
            here[None], rate[None], np.array([step]), solver.size
        )
        if leaves and length(guess[-2:] - here[-2:]) <= SIMPLE_ERROR:
            return nodes, AT_RANGE
        along = along[-2:] / length(along[-2:])
        (x,), _, (found,) = _corrected(
            solver, root.system, guess[None], along[None], MAX_DRIFT * step
        )
        if not found:
            # No growth straight after a failure, so that an end is found by bisection.
            step, growth, failed = step / 2, 1.0, len(nodes)
            continue
        nodes.append(x)
        if leaves:
            return nodes, AT_RANGE
        drift = float(length(x[-2:] - guess[-2:])) / step
        secant, step, growth = (
            x - here,
            step * min(growth, MAX_DRIFT / 2 / (drift + SIMPLE_ERROR)),
            2.0,
        )
    return nodes, FREE


def _stretch(solver: EventSolver, root: EventRoot, last: list[Array], step: float) -> Array:
    """Several growing steps at once, along the parabola through the last three nodes.

    They are kept for as long as each follows from the one before, as a single step would.
    """
    chords = np.diff(last, axis=0)
    sizes = length(chords[:, -2:])
    before, rate = chords / sizes[:, None]
    bend = (rate - before) / sizes.sum()
    # Chords of this length turn by a third of the drift that is allowed.
    longest = min(LOCAL, MAX_DRIFT / 6 / float(length(bend[-2:]) + SIMPLE_ERROR))
    steps = np.minimum(step * 2.0 ** np.arange(STEPS_AT_ONCE), longest)
    distances = steps.cumsum()[:, None]
    guesses = last[-1] + distances * (rate + bend * (distances + sizes[1]))
    # Single steps find the edge of the range, and the way home.
    is_clear = np.abs(guesses[:, -2:] - 0.5).max(axis=1) < 0.5
    is_clear &= length(guesses[:, -2:] - root.x[-2:]) > np.where(
        (root.x - last[-1])[-2:] @ rate[-2:] > 0, 2 * LOCAL, 0
    )
    if longest < step / 2 or len(guesses := guesses[np.logical_and.accumulate(is_clear)]) < 2:
        return guesses[:0]
    ways = np.diff([last[-1], *guesses], axis=0)[:, -2:]
    x, _, found = _corrected(solver, root.system, guesses, ways / length(ways)[:, None], LOCAL)
    chords = np.diff([*last[-2:], *x], axis=0)
    sizes = length(chords[:, -2:])
    rates = chords / (sizes[:, None] + SIMPLE_ERROR)
    turns = np.diff(rates, axis=0)
    found &= (length(turns[:, -2:]) <= MAX_DRIFT / 2) & (length(turns) <= 1)
    found &= np.abs(sizes[1:] / steps[: len(x)] - 1) <= MAX_DRIFT
    return x[np.logical_and.accumulate(found)]
