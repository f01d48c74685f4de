"""Joins the edges of a network into lines that run smoothly through its junctions.

Near a junction an edge is t s + c s² / 2 at the distance s. Two edges continue each other if their
tangents t are opposite. Where several are tangent, those with the same curvature c go together.
"""

import itertools
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.manifolds.graph import BULGE, Edge, Vertex, arclength
from diracfinder.manifolds.network import Network
from diracfinder.scales import LOCAL, RESOLUTION, SIMPLE_ERROR, SPACING
from diracfinder.solvers.continuation import offsets_from
from diracfinder.solvers.corrector import Nodes
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.zeros import sign_changes, zeros_on_curve

# Tangents are opposite if their sum is shorter than this, a kink of some 15°.
SMOOTH = 0.26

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
        if len(arms) == 2 and all(edges[index].cluster == vertex.cluster for index, _ in arms):
            following[arms[0]], following[arms[1]] = arms[1], arms[0]
            continue
        shortest = min(edges[index].distances[-1] for index, _ in arms)
        span = min(max(RESOLUTION / 4, 2 * vertex.radius), shortest / 4)
        # Close to the junction, tangent edges are nearer to each other than their nodes are known.
        spans = span, max(span, min(LOCAL, shortest / 4))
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
    """The lines of a network in x, cut at the edges of its energy window and its box."""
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
    met = [_vertices_on(network, line) for line in lines]
    # Each end of an edge is an arm. A line that only passes through a junction gives it two.
    counts = Counter(network.vertices[end] for edge in edges for end in edge.ends if end >= 0)
    for line, vertices in zip(lines, met, strict=True):
        ends = {network.vertices[end] for edge in line.edges for end in edge.ends if end >= 0}
        counts.update(2 * [vertex for vertex in vertices if vertex not in ends])
    return [
        line._replace(
            vertices=[v for v in own if counts[v] > 2 or v.cluster != line.edges[0].cluster]
        )
        for line, own in zip(lines, met, strict=True)
    ]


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
    bulge = np.minimum(bulge, BULGE * SPACING / 2)
    near = length(offsets) <= radii + np.maximum(bulge, max(e.thickness for e in line.edges) / 4)
    return list(itertools.compress(network.vertices, near))


def _in_window(network: Network, line: Line) -> list[Line]:
    """The parts of a line that lie in the window and the box."""
    gap = network.gap
    if gap.is_whole:
        return [line]
    x, energies, inside = cut_at_window(line.edges[0], line.x, line.energies, gap)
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


def cut_at_window(edge: Edge, x: Array, energies: Array, gap: Gap) -> tuple[Array, Array, Array]:
    """The nodes, with one added at each edge of the window or the box, and which are inside."""
    size, width = len(gap.basis), gap.scales.width

    def room(x: Array, energies: Array) -> Array:
        """(nodes, edges): how far inside each."""
        energy, offsets = edge.cluster.energy(energies)[:, None], x[:, :size] - 0.5
        window = np.hstack([energy - gap.window[0], gap.window[1] - energy]) / width
        return np.hstack([window, gap.wall - offsets, gap.wall + offsets])

    def test(column: int, nodes: Nodes) -> Array:
        return room(nodes.x, nodes.energies)[:, column]

    for column in range(2 + 2 * size):
        values = room(x, energies)[:, column]
        pairs = sign_changes(values, SIMPLE_ERROR)
        if len(pairs := pairs[np.diff(pairs)[:, 0] == 1]):  # else a node is on the edge already
            nodes = zeros_on_curve(edge.equations, x[pairs], values[pairs], partial(test, column))
            x = np.insert(x, pairs[:, 1], nodes.x, axis=0)
            energies = np.insert(energies, pairs[:, 1], nodes.energies, axis=0)
    return x, energies, room(x, energies).min(axis=1) >= -SIMPLE_ERROR
