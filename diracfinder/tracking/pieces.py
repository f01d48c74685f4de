"""Cuts the curves of a track into pieces along which u only grows.

A touching is a curve F(x, u) = 0. Two cones merge where it folds back in u. It is smooth there,
but J at fixed u loses a direction, and deflation.py solves for the place. Curves cross, or meet a
further band, at the junctions of their network.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.graph import Edge
from diracfinder.manifolds.lines import Arm, cut_at_window, runs_of
from diracfinder.manifolds.network import Network
from diracfinder.scales import FINAL_STEP, FLAT_ERROR, SIMPLE_ERROR
from diracfinder.solvers.continuation import AT_RANGE, CLOSED
from diracfinder.solvers.deflation import solve_singular
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.target import Cluster
from diracfinder.solvers.zeros import sign_changes
from diracfinder.symmetry.group import Group

# Samples crowd towards a fold by these shares of a step, to show the square-root law.
TOWARDS_FOLD = np.array([1 / 64, 1 / 16, 1 / 4, 1 / 2])

FOLD, JUNCTION, ALONE, STOPPED = "fold", "junction", "alone", "stopped"
WINDOW, AT_WALL = "leaves the energy window", "wall of the box"


class Stop(NamedTuple):
    """A place at which pieces end, or a touching that exists there alone."""

    kind: str
    x: Array  # (d + 1,)
    energies: Array
    cluster: Cluster
    error: float = 0.0  # of u
    radius: float = 0.0  # within which other stops are the same


@dataclass(eq=False)
class Piece:
    """A stretch of one curve, with u ascending."""

    edge: Edge
    x: Array
    energies: Array
    stops: list[Stop | None]  # at its start and its end; None at the edge of the range or window
    reasons: list[str]
    arms: list[Arm | None]  # the ends of the edge that its own ends are, if they are
    source: "Piece | None" = field(default=None, repr=False)  # of which it is a copy or an image
    cones: tuple[Array, Array] | None = None  # of a source, once known: its velocities and tilts
    transitions: list[tuple[Array, str]] | None = None  # likewise: where its type changes
    charge: int | None = None
    following: "Piece | None" = field(default=None, repr=False)  # continues it past a junction


class Cutter:
    """Cuts each edge once. The pieces of an image are the images of its pieces."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self._cut: dict[Edge, list[Piece]] = {}

    def pieces_of(self, network: Network) -> list[Piece]:
        """The pieces of every edge, as far as they lie in the window of energy and the box."""
        pieces = []
        for index, edge in enumerate(network.edges):
            source, operation = edge.image_of or (edge, 0)
            if source not in self._cut:
                self._cut[source] = [
                    part for piece in _cut(source) for part in _in_window(piece, network.gap)
                ]
            for piece in self._cut[source]:
                arms = [arm and (index, arm[1]) for arm in piece.arms]
                stops = [
                    _outer_stop(network, edge, arm[1]) if arm else self._image(stop, operation)
                    for arm, stop in zip(arms, piece.stops, strict=True)
                ]
                x, reasons = self.group.images(piece.x)[operation], piece.reasons[:]
                pieces.append(Piece(edge, x, piece.energies, stops, reasons, arms, piece))
        return pieces

    def _image(self, stop: Stop | None, operation: int) -> Stop | None:
        return stop and stop._replace(x=self.group.images(stop.x[None])[operation, 0])


def _cut(edge: Edge) -> list[Piece]:
    """The pieces between folds. The stops at the edge's own ends are left out."""
    x, energies = edge.x, edge.energies
    if edge.is_closed:  # put the seam where u changes fastest, away from every fold
        rise = np.diff(x[:, -1])
        seam = 1 + int((rise[1:] * rise[:-1]).argmax())
        x = np.vstack([x[seam:], x[1 : seam + 1] + np.rint(x[-1] - x[0])])
        energies = np.vstack([energies[seam:], energies[1 : seam + 1]])
    stretches: list[tuple[list[Array], list[Array], list[Stop | None]]] = [([], [], [None])]
    done = 0
    for node in _turns(x[:, -1]):
        fold = _fold(edge, x[node - 1 : node + 2], energies[node])
        # The node nearest the fold may lie on either side of it, so it gives way.
        for near, sense in (node - 1, -1), (node + 1, 1):
            approach, levels = _towards(edge, fold, x[near])
            if sense < 0:
                stretches[-1][0].extend([x[done:node], approach[::-1]])
                stretches[-1][1].extend([energies[done:node], levels[::-1]])
                stretches[-1][2].append(fold)
            else:
                stretches.append(([approach], [levels], [fold]))
        done = node + 1
    stretches[-1][0].append(x[done:])
    stretches[-1][1].append(energies[done:])
    stretches[-1][2].append(None)
    if edge.is_closed and len(stretches) > 1:
        (last_x, last_energies, last_stops), first = stretches.pop(), stretches[0]
        turn = np.rint(x[-1] - x[0])
        whole = [part - turn for part in last_x] + first[0]
        stretches[0] = whole, last_energies + first[1], [last_stops[0], first[2][1]]
    pieces = []
    for places, levels_, stops in stretches:
        arms = [None if stop else (0, side) for side, stop in enumerate(stops)]
        if piece := _ascending(edge, np.vstack(places), np.vstack(levels_), stops, arms):
            pieces.append(piece)
    return pieces


def _outer_stop(network: Network, edge: Edge, side: int) -> Stop | None:
    end = edge.ends[side]
    if end >= 0:
        vertex = network.vertices[end]
        error = float(vertex.error[-1])
        return Stop(JUNCTION, vertex.x, vertex.energies, vertex.cluster, error, vertex.radius)
    if end in (AT_RANGE, CLOSED):
        return None
    return Stop(STOPPED, edge.x[-side], edge.energies[-side], edge.cluster)


def _turns(u: Array) -> list[int]:
    """The nodes at which u turns back: the test function of a fold is the step in u."""
    steps = np.diff(u)
    return [
        before + 1 + int((np.sign(steps[before]) * u[before + 1 : after + 1]).argmax())
        for before, after in sign_changes(steps, FINAL_STEP).tolist()
    ]


def _fold(edge: Edge, x: Array, energies: Array) -> Stop:
    """The fold between the outer two of three nodes."""
    equations, span = edge.equations, float(length(x[2] - x[0]))
    rank, spatial = max(equations.rank - 1, 0), x.shape[1] - 1
    solved = solve_singular(
        equations.family, x[1:2], edge.cluster, equations.scales, rank, span / 2, spatial=spatial
    )
    closed = edge.cluster.splitting(solved.energies[0]) <= equations.scales.gap_tol
    if closed and length(solved.x[0] - x[1]) <= span:
        return Stop(FOLD, solved.x[0], solved.energies[0], edge.cluster, float(solved.error[0, -1]))
    return Stop(FOLD, x[1], energies, edge.cluster, float(np.ptp(x[:, -1])))


def _towards(edge: Edge, fold: Stop, node: Array) -> tuple[Array, Array]:
    """The fold, and samples from it on the way to a neighbouring node."""
    chord = node - fold.x
    guesses = fold.x + TOWARDS_FOLD[:, None] * chord
    guesses[:, -1] = fold.x[-1] + TOWARDS_FOLD**2 * chord[-1]
    normal = np.r_[chord[:-1], 0] / (length(chord[:-1]) + np.finfo(float).tiny)
    normals, steps = np.tile(normal, (len(guesses), 1)), TOWARDS_FOLD * length(chord) / 2
    nodes = edge.equations.correct(guesses, normals, steps, polish=True)
    return np.vstack([fold.x, nodes.x[nodes.closed]]), np.vstack(
        [fold.energies, nodes.energies[nodes.closed]]
    )


def _ascending(
    edge: Edge, x: Array, energies: Array, stops: list[Stop | None], arms: list[Arm | None]
) -> Piece | None:
    if x[-1, -1] < x[0, -1]:
        x, energies, stops, arms = x[::-1], energies[::-1], stops[::-1], arms[::-1]
    x = np.column_stack([x[:, :-1], np.clip(x[:, -1], 0, 1)])
    u = x[:, -1]
    if u[-1] - u[0] <= SIMPLE_ERROR + FLAT_ERROR * length(np.ptp(x, axis=0)):
        return None
    kept = np.r_[True, (u[1:-1] > np.maximum.accumulate(u)[:-2]) & (u[1:-1] < u[-1]), True]
    reasons = ["start of range", "end of range"]  # until a stop says otherwise
    return Piece(edge, x[kept], energies[kept], stops, reasons, arms)


def _in_window(piece: Piece, gap: Gap) -> list[Piece]:
    if gap.is_whole:
        return [piece]
    x, energies, inside = cut_at_window(piece.edge, piece.x, piece.energies, gap)
    parts = []
    for run in runs_of(inside):
        part = Piece(
            piece.edge, x[run], energies[run], piece.stops[:], piece.reasons[:], piece.arms[:]
        )
        for side, is_cut in enumerate((run.start > 0, run.stop < len(x))):
            if is_cut:
                part.stops[side] = part.arms[side] = None
                part.reasons[side] = WINDOW if gap.in_box(part.x[-side], -FLAT_ERROR) else AT_WALL
        parts.append(part)
    return parts
