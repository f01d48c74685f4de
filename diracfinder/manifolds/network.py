"""The curves on which one gap is closed, grown as a graph from seeds.

An edge is followed both ways until it closes, reaches a junction, or its gap opens. Every junction
and every end then sends out probes for further edges, and so does every place where an edge has
another curve or band close beside it. Images under exact symmetry are checked and copied.

An edge is regular if J has full rank across it. Otherwise it is singular, and its axis is followed:
that of a quadratic line, or of curves so close that the gap between them counts as closed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, uneven_shares
from diracfinder.manifolds import extent
from diracfinder.manifolds.graph import BULGE, Edge, Vertex, nodes_at, passing_near
from diracfinder.manifolds.junctions import Junctions
from diracfinder.manifolds.probes import beside, round_place, unrelated
from diracfinder.manifolds.starts import Start, beyond, distinct_starts, regular_starts, start_at
from diracfinder.scales import CORRECTOR_STEPS, LOCAL, RESOLUTION, SPACING
from diracfinder.solvers.continuation import (
    CLOSED,
    FREE,
    MERGED,
    End,
    filled,
    follow,
    offsets_from,
)
from diracfinder.solvers.corrector import Equations, Nodes
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.solvers.target import BandFamily
from diracfinder.symmetry.group import Group

# A continuation is compared with the known edges after every so many steps.
JOIN_CHECK = 8

POINT, CURVE, SHEET = range(3)


class Outcome(NamedTuple):
    """What a touching turned out to lie on."""

    kind: int  # POINT, CURVE or SHEET
    x: Array  # a place on it
    size: float  # the radius of a point's closed set, or the distance over which the set was seen


class Network:
    """The edges and junctions of one gap, in x or in (x, u)."""

    def __init__(
        self,
        family: BandFamily,
        gap: Gap,
        group: Group,
        parameters: int = 0,
        probes_beside: bool = True,
    ) -> None:
        self.probes_beside = probes_beside
        self.family, self.gap, self.group = family, gap, group
        periodic = np.arange(len(gap.basis) + parameters) < len(gap.basis)
        self.pair = Equations(family, gap.cluster, gap.scales, periodic, wall=gap.wall)
        self.junctions = Junctions(group, periodic)
        self.edges: list[Edge] = []
        self._points: list[Array] = []  # curves that only filled the closed set of a point
        self._probes: list[tuple[Array, Array]] = []
        self._onward: list[Start] = []  # where edges would go on through their junctions

    @property
    def vertices(self) -> list[Vertex]:
        """The junctions. An edge's `ends` index them."""
        return self.junctions.vertices

    def grow_regular(self, x: Array) -> Array:
        """Follow the touchings x that lie on regular curves. Returns which are explained."""
        explained = self.holds(x)
        fresh = np.flatnonzero(~explained)
        starts = dict(zip(fresh, regular_starts(self.pair, x[fresh]), strict=True))
        waiting = [index for index in fresh if starts[index]]
        while waiting := [n for n in waiting if self._point_radius(x[n]) is None]:
            batch = distinct_starts(
                [start for n in waiting if (start := starts[n])], self.group.exact_part
            )
            for filling in self._grow(batch):
                if filling is not None:
                    self._points += list(self.group.exact_part.images(filling)) * (len(filling) > 1)
            explained[waiting] = self.holds(x[waiting])
            waiting = [
                n for n in waiting if not explained[n] and all(starts[n] is not s for s in batch)
            ]
        return explained

    def examine(self, x: Array) -> Outcome:
        """Find out what the touching at x is part of, and follow that if it is a curve."""
        if (radius := self._point_radius(x)) is not None:
            return Outcome(POINT, x, radius)
        offset, step = extent.closed_direction(self.family, x, self.gap.cluster, self.gap)
        if offset is None:
            return Outcome(POINT, x, step)
        direction = offset / length(offset)
        start = start_at(self.pair, x + offset, direction, step)
        broad = start.equations.deflated is not None and extent.extends_sideways(*start)
        crowded = broad or start.equations.cluster != self.gap.cluster
        if crowded and step == SPACING and self._leads_to_curve(start):
            return Outcome(CURVE, start.x, step)
        if broad:
            return Outcome(SHEET, x + offset, step)
        if self.holds(start.x[None], joined=False)[0]:
            return Outcome(CURVE, start.x, step)
        (filling,) = self._grow([start])
        if filling is None:
            return Outcome(CURVE, start.x, step)
        radius = max(step, float(length(filling - x).max()))
        self._points += list(self.group.exact_part.images(np.vstack([x, filling])))
        if start.equations.deflated is not None and step == SPACING:
            self._probes.append(round_place(x, radius))  # it may be the hub of regular curves
        return Outcome(POINT, x, radius)

    def probe(self) -> tuple[Array, Array] | None:
        """Run the probes that wait. Returns the new touchings with their steps, if any waited."""
        while self.junctions.fresh:
            vertex = self.junctions.fresh.pop()
            self._probes.append(round_place(vertex.x, vertex.radius))
        if not self._probes:
            self._go_on()
        if not self._probes:
            return None
        waiting = [unrelated(*p, self.group.exact_part, self.pair.periodic) for p in self._probes]
        (starts, steps), self._probes = map(np.concatenate, zip(*waiting, strict=True)), []
        cluster, scales = self.gap.cluster, self.gap.scales
        outside = ~self.in_tubes(starts)
        starts, steps = starts[outside], steps[outside]
        if len(starts):
            runs = newton(
                self.family,
                starts,
                cluster,
                scales,
                steps,
                polish=False,
                max_steps=2 * CORRECTOR_STEPS,
            )
            closed = cluster.gap(runs.energies) <= scales.gap_tol
            closed &= self.gap.in_box(runs.x, SPACING / 2)
            starts, steps = runs.x[closed], steps[closed]
        fresh = ~self.holds(starts, joined=False)
        return starts[fresh], steps[fresh]

    def holds(self, x: Array, joined: bool = True, edges: list[Edge] | None = None) -> Array:
        """(points,) bool: whether each touching is on a known edge or junction.

        With `joined`, a junction also holds the last stretch of the edges that end in it.
        """
        known = np.zeros(len(x), bool)
        if edges is None:
            # A continuation through the closed set of a lone point can leave a junction with no
            # edge.
            used = [end for edge in self.edges for end in edge.ends if end >= 0]
            known = np.isin(self.junctions.at(x, RESOLUTION / 10 * joined), used)
        edges = self.edges if edges is None else edges
        if not edges or not len(x):
            return known
        near = passing_near([edge.x for edge in edges], x, LOCAL, self.pair.periodic)
        for index in np.flatnonzero(near.any(axis=1)):
            if len(rest := np.flatnonzero(near[index] & ~known)):
                known[rest] = edges[index].holds(x[rest])
        return known

    def in_tubes(self, x: Array) -> Array:
        """(points,) bool: whether each is so near a singular edge that nothing there is new."""
        return self.holds(x, edges=[edge for edge in self.edges if edge.is_singular])

    def _point_radius(self, x: Array) -> float | None:
        """How far the closed gap reaches from x, if that is known to be one point's."""
        periodic = self.pair.periodic
        near = passing_near(self._points, x[None], SPACING, periodic) if self._points else ()
        for nodes in (self._points[n] for n in np.flatnonzero(near)):
            bulge = BULGE * length(np.diff(nodes, axis=0)).max()
            if length(offsets_from(nodes, x[None], periodic)[0][0]) <= bulge:
                return float(length(self.pair.offsets(nodes - x)).max())
        return None

    def _go_on(self) -> None:
        """Follow each edge through its junction, on to any stretch too short for the probes."""
        waiting, self._onward = self._onward, []
        for equations, x, direction, step in waiting:
            # The closed set of regular edges at a junction may hide a short singular one.
            holds = self.holds if equations.deflated is None else self.in_tubes
            if holds(x[None])[0] or not self.gap.in_box(x, SPACING / 2):
                continue
            node = equations.correct(x[None], direction[None], np.array([step]), polish=True)
            start = Start(equations, node.x[0], direction, step)
            if not node.closed[0] or holds(node.x)[0]:
                continue
            # A surface offers a way on in any direction.
            if equations.deflated is None:
                on_curve = _slopes(equations, node)[0, 1] * step > equations.scales.gap_tol
            else:
                on_curve = not extent.extends_sideways(*start)
            if on_curve:
                self._grow([start])

    def _leads_to_curve(self, start: Start) -> bool:
        """Near a junction, other curves and bands confuse the probes. So try from farther along."""
        ways = np.array([start.direction, -start.direction])
        guesses, steps = start.x + 2 * LOCAL * ways, np.full(2, LOCAL / 2)
        nodes = self.pair.correct(guesses, ways, steps, polish=True)
        if not nodes.closed.any():
            return False
        best = np.where(nodes.closed, self.gap.cluster.isolation(nodes.energies), -1).argmax()
        farther = start_at(self.pair, nodes.x[best], ways[best], SPACING)
        if farther.equations.deflated is not None and extent.extends_sideways(*farther):
            return False
        if not self.holds(farther.x[None])[0]:
            self._grow([farther])
        return bool(self.holds(start.x[None])[0])

    def _grow(self, starts: list[Start]) -> list[Array | None]:
        """Follow starts of one kind. For each, None if it is on a curve, or else its nodes."""
        added: list[Edge] = []
        equations = starts[0].equations
        x, directions, steps = (np.array([start[n] for start in starts]) for n in (1, 2, 3))
        nodes = equations.correct(x, directions, steps / 2)
        fillings: list[Array | None] = []
        for path, ends in follow(equations, nodes, directions, steps, self._watch):
            is_one_point = extent.is_one_point(equations, path, ends)
            fillings.append(path if is_one_point else None)
            if not is_one_point and not self._are_known(path[None], equations)[0]:
                added.append(self._edge(equations, path, ends))
                self._add(added[-1])
        for edge in added if not self.group.is_exact else ():
            self._seed_noisy_images(edge)
        return fillings

    def _seed_noisy_images(self, edge: Edge) -> None:
        """Noise makes each image a curve of its own."""
        group = self.group.cosets
        inner = edge.x[edge.inner(3)]
        images = group.images(inner)
        self._probes.append(
            (images[1:].reshape(-1, inner.shape[1]), np.full(3 * len(group) - 3, group.match))
        )

    def _watch(self, equations: Equations, end: End, stuck: bool) -> None:
        """End a curve at a junction, or where noise has let it slip on to a known edge."""
        self.junctions.watch(equations, end, stuck)
        if end.outcome is not None or len(end.path) % JOIN_CHECK or not self.edges:
            return
        # An exact regular curve keeps its identity however near another it runs.
        if (equations.deflated is not None or end.noise) and len(end.path) > end.checked:
            end.checked, last = len(end.path), np.array(end.path[-JOIN_CHECK:])
            known = self.holds(last, edges=self.edges)
            # Round a junction, every curve is inside the tubes of the others.
            tubes = 2 * max(edge.thickness for edge in self.edges)
            arriving = tubes and self.junctions.at(last[-1:], tubes)[0] >= 0
            if known[-JOIN_CHECK // 2 :].all() and not arriving:
                overlap = int(np.logical_and.accumulate(known[::-1]).sum())
                del end.path[max(1, len(end.path) + 1 - overlap) :]
                end.outcome = MERGED

    def _are_known(self, curves: Array, equations: Equations) -> Array:
        """Whether each of (curves, nodes, D) only repeats known ones.

        Singular ones cannot hold a regular one.
        """
        # Either of two near nodes will do: beside a crossing, one may lie on the other curve.
        inner = nodes_at(curves[0], (uneven_shares(3) - [[0], [LOCAL]]).ravel())
        edges = [
            edge for edge in self.edges if equations.deflated is not None or not edge.is_singular
        ]
        known = self.holds(curves[:, inner].reshape(-1, curves.shape[2]), edges=edges)
        return known.reshape(len(curves), 2, -1).any(axis=1).all(axis=1)

    def parts(self, x: Array) -> Array:
        """Into how many each segment of a curve must be cut, to be no longer than SPACING."""
        chords = np.diff(x, axis=0)
        # An image may be longer in reduced k, and must keep the same spacing.
        images = chords[:, self.pair.periodic] @ self.group.exact_part.linear
        sizes = np.max([length(chords), *length(images), *length(images @ self.gap.basis)], axis=0)
        return np.ceil(sizes / SPACING + 1e-9).astype(int)

    def _edge(self, equations: Equations, x: Array, ends: tuple[int, int]) -> Edge:
        fixed = np.zeros(len(x), bool)
        fixed[[0, -1]] = [end not in (FREE, CLOSED, MERGED) for end in ends]
        nodes = filled(equations, x, self.parts(x), fixed)
        if ends[0] == CLOSED:
            nodes.x[-1] = nodes.x[0] + np.rint(x[-1] - x[0])
        wide = 0.0 if equations.deflated is None else extent.thickness(equations, nodes.x)
        return Edge(equations, nodes.x, nodes.energies, _slopes(equations, nodes), ends, wide)

    def _add(self, edge: Edge) -> None:
        self.edges.append(edge)
        if self.pair.periodic.all():
            self.junctions.add_passed(edge)
            self._onward += [
                beyond(edge, side, self.vertices[end].radius)
                for side, end in enumerate(edge.ends)
                if end >= 0
            ]
        if self.probes_beside:
            self._probes.append(beside(edge))
        self._probes += [
            round_place(edge.x[-side], max(edge.thickness, RESOLUTION))
            for side, end in enumerate(edge.ends)
            if end == FREE
        ]
        images = self.group.exact_part.images(edge.x)
        waiting = np.arange(1, len(images))
        while len(waiting) and len(
            waiting := waiting[~self._are_known(images[waiting], edge.equations)]
        ):
            self._add_image(edge, images[waiting[0]], int(waiting[0]))
            waiting = waiting[1:]
        if not edge.is_singular:
            self._drop_covered(edge)

    def _add_image(self, edge: Edge, x: Array, operation: int) -> None:
        """Copy an edge if the bands at its image agree with its own; else make that a seed."""
        checked, rows = edge.inner(3), edge.cluster.rows
        differences = (self.family.energies(x[checked]) - edge.energies[checked])[:, rows]
        found = self.junctions.at(x[[0, -1]])
        ends = [int(new) if old >= 0 else old for old, new in zip(edge.ends, found, strict=True)]
        if np.abs(differences).max() <= self.gap.scales.gap_tol:
            self.edges.append(
                replace(edge, x=x, ends=(ends[0], ends[1]), image_of=(edge, operation))
            )
        else:
            self._probes.append((x[checked], np.full(len(checked), SPACING)))

    def _drop_covered(self, new: Edge) -> None:
        """Drop the unfinished parts of an edge that is now whole."""
        for edge in [edge for edge in self.edges if FREE in edge.ends and not edge.is_singular]:
            x = edge.x[edge.inner(4)]
            if new.distances[-1] > edge.distances[-1] and self.holds(x, edges=[new]).all():
                self.edges.remove(edge)


def _slopes(equations: Equations, nodes: Nodes) -> Array:
    return np.linalg.svd(nodes.jacobian, compute_uv=False)[:, [0, max(equations.rank - 1, 0)]]
