"""Joins the edges of a network into lines that run smoothly through its junctions.

Near a junction an edge is t s + c s² / 2 at the distance s. Two edges continue each other if their
tangents t are opposite. Where several are tangent, those with the same curvature c go together.
"""

import itertools
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.manifolds.graph import BULGE, LINE_STEP, Edge, Vertex, arclength
from diracfinder.manifolds.junctions import JOINED_WITHIN
from diracfinder.manifolds.network import Network
from diracfinder.solvers.continuation import offsets_from

# Tangents are opposite if their sum is shorter than this, a kink of some 15°.
SMOOTH = 0.26
# Edges are also compared this far out, which is still short of any turn of the zone's own size.
PARTED_AT = 0.03
# A window's edge is met to this share of the width, in at most this many steps.
AT_WINDOW, WINDOW_STEPS = 1e-12, 40

Arm = tuple[int, int]  # an edge's index, and 0 or 1 for its first or last end


class Line(NamedTuple):
    """A whole line."""

    x: Array  # (nodes, d); if it is closed, the last is an image of the first
    energies: Array  # (nodes, bands)
    is_closed: bool
    edges: list[Edge]
    vertices: list[Vertex]  # those that lie on it


def continuations(edges: list[Edge], vertices: list[Vertex]) -> dict[Arm, Arm]:
    """For each end at a junction, the end that continues it, if one does."""
    following: dict[Arm, Arm] = {}
    for number, vertex in enumerate(vertices):
        arms = [(n, side) for n, e in enumerate(edges) for side in (0, 1) if e.ends[side] == number]
        if len(arms) < 2:
            continue
        shortest = min(edges[index].distances[-1] for index, _ in arms)
        span = min(max(JOINED_WITHIN / 4, 2 * vertex.radius), shortest / 4)
        # Close to the junction, tangent edges are nearer to each other than their nodes are known.
        spans = span, max(span, min(PARTED_AT, shortest / 4))
        shapes = {
            n: np.array([_shape(edges[n[0]].x[:: 1 - 2 * n[1]], s) for s in spans]) for n in arms
        }
        costs = []
        for one, other in itertools.combinations(arms, 2):
            kinks = length(shapes[one][:, 0] + shapes[other][:, 0])
            bends = length(shapes[one][:, 1] - shapes[other][:, 1])
            if (
                kinks.min() < SMOOTH + vertex.radius / span
                and edges[one[0]].cluster == edges[other[0]].cluster
            ):
                costs.append((float(kinks[1] + bends[1]), one, other))
        for _, one, other in sorted(costs):
            if one not in following and other not in following:
                following[one], following[other] = other, one
    return following


def _shape(x: Array, span: float) -> tuple[Array, Array]:
    """The tangent at x[0], and the curvature times `span`, from the parabola through two nodes."""
    distances = arclength(x)
    if len(x) < 3:
        return (x[1] - x[0]) / distances[1], 0 * x[0]
    near = min(1 + int(np.abs(distances[1:] - span).argmin()), len(x) - 2)
    far = near + 1 + int(np.abs(distances[near + 1 :] - 2 * span).argmin())
    first, second = (x[[near, far]] - x[0]) / distances[[near, far], None]
    half_curvature = (second - first) / (distances[far] - distances[near])
    return first - half_curvature * distances[near], 2 * half_curvature * span


def lines_of(network: Network) -> list[Line]:
    """The lines of a network in x, cut at the edges of its energy window."""
    edges = network.edges
    following, used, lines = continuations(edges, network.vertices), set(), []
    arms = [(index, side) for index in range(len(edges)) for side in (0, 1)]
    # Open lines are entered at one of their ends, and what is then left is closed.
    for arm in sorted(arms, key=lambda arm: arm in following):
        chain, first = [], arm
        entry: Arm | None = arm
        while entry is not None and entry[0] not in used:
            used.add(entry[0])
            chain.append(entry)
            entry = following.get((entry[0], 1 - entry[1]))
        if chain:
            lines += _in_window(network, _joined(network, chain, entry == first))
    return [line._replace(vertices=_vertices_on(network, line)) for line in lines]


def _joined(network: Network, chain: list[Arm], returns: bool) -> Line:
    edges = [network.edges[index] for index, _ in chain]
    x, energies = list[Array](), list[Array]()
    for edge, (_, side) in zip(edges, chain, strict=True):
        own, skip = edge.x[:: 1 - 2 * side], int(bool(x))
        x.append((own + (np.rint(x[-1][-1] - own[0]) if x else 0))[skip:])
        energies.append(edge.energies[:: 1 - 2 * side][skip:])
    return Line(np.vstack(x), np.vstack(energies), returns or edges[0].is_closed, edges, [])


def _vertices_on(network: Network, line: Line) -> list[Vertex]:
    if not network.vertices:
        return []
    x, radii = (np.array([getattr(v, name) for v in network.vertices]) for name in ("x", "radius"))
    offsets, segments = offsets_from(line.x, x)
    # A junction that is no node of the line lies off its chords by their bulge.
    bulge = BULGE * length(nearest_image(line.x[[segments, segments + 1]] - x)).min(axis=0)
    bulge = np.minimum(bulge, BULGE * LINE_STEP / 2)
    near = length(offsets) <= radii + np.maximum(bulge, max(e.thickness for e in line.edges) / 4)
    return list(itertools.compress(network.vertices, near))


def _in_window(network: Network, line: Line) -> list[Line]:
    """The parts of a line whose energy lies in the window."""
    gap = network.gap
    if not np.isfinite(gap.window[0]):
        return [line]
    x, energies, inside = cut_at_window(line.edges[0], line.x, line.energies, gap.window)
    if inside.all():
        return [line]
    if line.is_closed:  # start outside, so that no part is cut in two
        first = int(inside.argmin())
        order = np.r_[first : len(x) - 1, : first + 1]
        turn = np.outer(np.arange(len(order)) >= len(x) - 1 - first, np.rint(x[-1] - x[0]))
        x, energies, inside = x[order] + turn, energies[order], inside[order]
    return [Line(x[part], energies[part], False, line.edges, []) for part in runs_of(inside)]


def runs_of(marked: Array) -> list[slice]:
    """The stretches of two or more marked entries."""
    bounds = np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2)
    return [slice(first, stop) for first, stop in bounds if stop - first > 1]


def cut_at_window(
    edge: Edge, x: Array, energies: Array, window: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """The nodes, with one added wherever the energy meets the window, and which are inside."""
    cluster, equations = edge.cluster, edge.equations
    precision = AT_WINDOW * equations.scales.width
    for level in window:
        excess = cluster.energy(energies) - level
        crossed = np.flatnonzero(excess[:-1] * excess[1:] < 0)
        if not len(crossed):
            continue
        chords = x[crossed + 1] - x[crossed]
        shares = np.tile([[0.0], [1.0]], len(crossed))
        values = np.array([excess[crossed], excess[crossed + 1]])
        for _ in range(WINDOW_STEPS):  # the secant method, which a smooth curve suits
            rise = np.where(values[1] == values[0], 1, values[1] - values[0])
            share = np.clip(shares[1] - values[1] * (shares[1] - shares[0]) / rise, 0, 1)
            guesses, sizes = x[crossed] + share[:, None] * chords, length(chords)
            nodes = equations.correct(guesses, chords / sizes[:, None], sizes / 4, polish=True)
            shares = np.array([shares[1], share])
            values = np.array([values[1], cluster.energy(nodes.energies) - level])
            if np.abs(values[1]).max() <= precision:
                break
        nodes.energies[:] -= values[1][:, None] * (np.abs(values[1]) <= precision)[:, None]
        x = np.insert(x, crossed + 1, nodes.x, axis=0)
        energies = np.insert(energies, crossed + 1, nodes.energies, axis=0)
    energy = cluster.energy(energies)
    return x, energies, (window[0] - precision <= energy) & (energy <= window[1] + precision)
