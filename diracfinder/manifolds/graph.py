"""The parts of a network of curves: edges, and the junctions at which they end."""

from dataclasses import dataclass

import numpy as np

from diracfinder.arrays import Array, chunks, length, separations, uneven_shares
from diracfinder.scales import PAIRS_AT_ONCE, SPACING
from diracfinder.solvers.continuation import CLOSED, offsets_from
from diracfinder.solvers.corrector import Equations
from diracfinder.solvers.profile import closed_radius
from diracfinder.solvers.target import Cluster

# A point may lie on a polyline within this share of a segment's length, which covers the bulge of
# a curve over its chords.
BULGE = 0.08
# Nodes between those of a coarse polyline.
_STRIDE = 6


@dataclass(eq=False)
class Vertex:
    """A junction: curves cross there, or a further band joins one."""

    x: Array
    energies: Array
    cluster: Cluster  # all the bands that meet
    radius: float  # within which noise hides how the curves are joined
    rank: int  # of J: the directions in which those bands part linearly
    error: Array  # (D,): of each coordinate


@dataclass(eq=False)
class Edge:
    """A curve between junctions or ends. A closed one ends with an image of its first node."""

    equations: Equations
    x: Array  # (nodes, D), continuous across the zone boundary
    energies: Array  # (nodes, bands)
    slopes: Array  # (nodes, 2): the largest and the least nonzero singular value of J
    ends: tuple[int, int]  # indices of vertices, or the endings of continuation.py
    thickness: float = 0.0  # of a singular curve: how far from its axis the gap is nearly closed
    image_of: "tuple[Edge, int] | None" = None  # the edge that it copies, and by which operation

    @property
    def cluster(self) -> Cluster:
        """The bands that meet all along it."""
        return self.equations.cluster

    @property
    def is_singular(self) -> bool:
        """Whether the gap opens more slowly than linearly across it."""
        return self.equations.deflated is not None

    @property
    def is_closed(self) -> bool:
        """Whether it has no ends."""
        return self.ends[0] == CLOSED

    @property
    def distances(self) -> Array:
        """(nodes,): the length of the curve up to each."""
        return arclength(self.x)

    def inner(self, count: int) -> Array:
        """The indices of this many nodes, spread along it."""
        return nodes_at(self.x, uneven_shares(count))

    def holds(self, x: Array) -> Array:
        """Whether each touching is on this edge, and not on a close neighbour."""
        equations, tolerance = self.equations, self.equations.scales.gap_tol
        offsets, segments = offsets_from(self.x, x, equations.periodic)
        chords = self.x[segments + 1] - self.x[segments]
        apart, sizes = length(offsets), length(chords)
        if self.is_singular:
            return apart <= np.maximum(BULGE * sizes, self.thickness)
        slope = np.minimum(self.slopes[segments, 1], self.slopes[segments + 1, 1])
        # Near a junction the slope is nothing, and the closed set is that of the curvature.
        reach = 4 * closed_radius(tolerance, slope, equations.scales.width)
        known = apart <= reach + 1e-9
        if len(near := np.flatnonzero(~known & (apart <= BULGE * sizes + reach))):
            normals = chords[near] / sizes[near, None]
            across = offsets[near] - (offsets[near] * normals).sum(axis=1)[:, None] * normals
            nodes = equations.correct(x[near] + across, normals, sizes[near], polish=True)
            known[near] = length(nodes.x - x[near]) <= reach[near] + 1e-9
        return known


def arclength(x: Array) -> Array:
    """(nodes,): the length of a polyline up to each of its nodes."""
    return np.concatenate([[0.0], length(x[1:] - x[:-1]).cumsum()])


def nodes_at(x: Array, shares: Array) -> Array:
    """The indices of the nodes of a polyline at about these shares of its length."""
    distances = arclength(x)
    return np.abs(distances - distances[-1] * shares[:, None]).argmin(axis=1)


def passing_near(
    polylines: list[Array], x: Array, distance: float, periodic: Array | bool
) -> Array:
    """(polylines, points) bool: true wherever one may come within `distance` of a point.

    It compares every few nodes only, as a quick first test.
    """
    counts = np.array([len(nodes) for nodes in polylines])
    kept = (counts + 2 * _STRIDE - 2) // _STRIDE  # every few, and the last
    starts, owner = np.cumsum(kept) - kept, np.repeat(np.arange(len(kept)), kept)
    places = np.minimum(_STRIDE * (np.arange(len(owner)) - starts[owner]), counts[owner] - 1)
    nodes = np.concatenate(polylines)[places + (np.cumsum(counts) - counts)[owner]]
    reach = distance + 0.6 * _STRIDE * SPACING
    return np.vstack(
        [
            np.logical_or.reduceat(separations(x[part], nodes, periodic) <= reach, starts, axis=1)
            for part in chunks(len(x), max(1, PAIRS_AT_ONCE // len(nodes)))
        ]
    ).T
