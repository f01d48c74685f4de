"""Solves for the junctions that the ends of curves run into.

Where curves cross, J loses rank, and deflation.py finds the place. Where a further band
joins, the iteration on the wider cluster does. Noise of size s hides the curves' course within the
radius r of the junction at which σ r + |Q| r² reaches about s.
"""

from dataclasses import replace

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods
from diracfinder.manifolds.graph import Edge, Vertex
from diracfinder.scales import (
    FLAT_ERROR,
    LADDER,
    LOCAL,
    MARGIN,
    NOISE_MARGIN,
    NULL,
    RESOLUTION,
    SPACING,
    TIGHT,
)
from diracfinder.solvers.continuation import APPROACH, End
from diracfinder.solvers.corrector import Equations
from diracfinder.solvers.deflation import deflate, numerical_rank, widen
from diracfinder.solvers.profile import closed_radius
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.group import Group

# It may lie this many times farther than expected: a margin of order n vanishes n times later.
FARTHER = 4.0
# An end within RESOLUTION of a junction joins it, if it aims to miss it by less than this share.
AIM = 0.05
# If a distance between bands vanishes, at the nearest node it is below this share of a neighbour's.
NOTCH = 0.5


class Junctions:
    """The junctions of one gap, each once, with their images under exact symmetry."""

    def __init__(self, group: Group, periodic: Array) -> None:
        self.group, self.periodic = group, periodic
        self.vertices: list[Vertex] = []
        self.fresh: list[Vertex] = []  # one of each class, not yet probed for further curves
        self._known = Neighbourhoods([])

    def at(self, x: Array, margin: float = 0.0) -> Array:
        """(points,): the index of the junction whose radius, plus `margin`, holds each; or -1."""
        if not self.vertices:
            return np.full(len(x), -1)
        outside = self._known.outside(x)
        return np.where(outside.min(axis=1) <= margin, outside.argmin(axis=1), -1)

    def watch(self, equations: Equations, end: End, stuck: bool) -> None:
        """Look ahead of a continuation, and end it or slow it at any junction there."""
        expected = LOCAL / FARTHER if stuck else float(end.ahead.min())
        due = stuck or expected <= min(LOCAL / 2, end.sought / LADDER)
        if not np.isfinite(end.ahead).any():
            end.sought = np.inf
        if self._approach(equations, end, stuck) > FARTHER * expected and due and len(end.path) > 1:
            end.sought = expected
            if vertex := self._solve(equations, end, FARTHER * expected, stuck):
                self.add(vertex)
                self._approach(equations, end, stuck)

    def add(self, vertex: Vertex) -> None:
        """Keep a junction, unless it is known."""
        images = self.group.exact_part.images(vertex.x[None])[:, 0]
        for index, x in enumerate(images):
            if self.at(x[None], vertex.radius + RESOLUTION / 2)[0] < 0:
                self.keep([*self.vertices, replace(vertex, x=x)])
                self.fresh += self.vertices[-1:] * (index == 0)

    def keep(self, vertices: list[Vertex]) -> None:
        """Make these the junctions."""
        self.vertices = vertices
        self._known = Neighbourhoods(((v.x, v.radius) for v in vertices), self.periodic)

    def add_passed(self, edge: Edge) -> None:
        """Find where a band only touches an edge, which a first step can pass over."""
        distance, x = edge.cluster.isolation(edge.energies), edge.x
        around = np.pad(distance, 1, mode="edge")
        lowest = (distance <= around[:-2]) & (distance <= around[2:])
        for node in np.flatnonzero(
            lowest & (distance < NOTCH * np.maximum(around[:-2], around[2:]))
        ):
            is_known = self.at(x[node, None], SPACING)[0] >= 0
            if not is_known and (found := _joined_by_band(edge.equations, x[node], SPACING)):
                self.add(found)

    def _approach(self, equations: Equations, end: End, stuck: bool) -> float:
        """The distance to the nearest known junction ahead, which the end joins if it is there."""
        if not self.vertices or end.outcome is not None:
            return np.inf
        offsets = equations.offsets(self._known.x - end.path[-1])
        sizes, along = length(offsets), offsets @ end.direction
        miss = np.sqrt(np.maximum(sizes**2 - along**2, 0))
        ahead = (along > 0) & (miss <= self._known.radii + along / 2)
        if stuck and len(end.path) > 1:  # its direction means little, if it has come from afar
            near = np.clip(end.travelled / FARTHER, RESOLUTION / 10, LOCAL / FARTHER)
            ahead |= sizes <= self._known.radii + near
        if not ahead.any():
            return np.inf
        index = int(np.where(ahead, sizes, np.inf).argmin())
        size, radius = float(sizes[index]), self._known.radii[index]
        aimed = size <= radius + RESOLUTION and miss[index] <= radius + AIM * size
        if aimed or (stuck and size <= radius + LOCAL / FARTHER):
            end.path.append(end.path[-1] + offsets[index])
            end.outcome = index
        end.step = min(end.step, APPROACH * size)
        return size

    def _solve(self, equations: Equations, end: End, radius: float, stuck: bool) -> Vertex | None:
        x, scales = end.path[-1], equations.scales
        if (stuck or end.ahead[1] <= radius) and (joined := _joined_by_band(equations, x, radius)):
            return joined
        if not equations.rank or not (stuck or end.ahead[0] <= radius):
            return None
        crossing = vertex_at(equations, x, equations.cluster, equations.rank - 1, radius)
        if not crossing or crossing.cluster.splitting(crossing.energies) <= NULL * scales.width:
            return crossing
        # Curves that run into a junction side by side have a closed gap between them before it.
        if self.at(crossing.x[None], LOCAL / FARTHER)[0] >= 0:
            return None
        return _joined_by_band(equations, crossing.x, LOCAL / FARTHER) or crossing


def _joined_by_band(equations: Equations, x: Array, radius: float) -> Vertex | None:
    family, cluster = equations.family, equations.cluster
    wider, history = widen(
        family, x, family.energies(x[None])[0], cluster, equations.scales, radius
    )
    return None if wider == cluster else vertex_at(equations, history[-1], wider, len(x), radius)


def vertex_at(
    equations: Equations, start: Array, cluster: Cluster, rank: int, radius: float
) -> Vertex | None:
    """The junction of these bands within `radius` of `start`, with at most this rank of J."""
    root = deflate(equations.family, start, cluster, equations.scales, rank, radius)
    if root is None:
        return None
    # On a soft line J is small against gap_tol, but at a junction it is lost in the noise itself.
    noise = max(float(cluster.splitting(root.energies)), TIGHT * equations.scales.width)
    if numerical_rank(root.jacobian[None], root.curvature[None], noise, len(start))[0] > rank:
        return None
    slope = np.linalg.svd(root.jacobian, compute_uv=False)[-1] * (root.rank == len(start))
    noise = NOISE_MARGIN * float(cluster.splitting(root.energies))
    # Its weakest curvature may be well below the whole.
    hidden = closed_radius(noise, slope, length(root.curvature.ravel()) / MARGIN)
    radius = float(np.clip(hidden, FLAT_ERROR, LOCAL))
    return Vertex(root.x, root.energies, cluster, radius, root.rank, root.error)
