"""The curve in (x, u) along which one touching moves, with its singular points solved for.

A merging is a fold of the curve, where it is smooth. A collision is a crossing of two curves.
At both, J at fixed u is singular; steps shrink on the way there, so that nothing is jumped over.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from diracfinder.arrays import Array, length
from diracfinder.iteration.continuation import BULGE, Node, Walker, offset_from
from diracfinder.iteration.minimum import settle
from diracfinder.iteration.newton import newton
from diracfinder.iteration.target import Cluster, aligned
from diracfinder.manifolds.shapes import ABRUPT, COMPACT, MAX_NODES, examine
from diracfinder.planning.plan import GAP_TOL, Gap
from diracfinder.tracking.family import ModelFamily

# Longest and first step in (x, u). Straight lines between nodes then err by under 1e-3.
LONGEST_STEP, FIRST_STEP = 0.015, 2e-3
# A curve that refuses steps this short has ended.
SHORTEST_STEP = 1e-10
# J at fixed u may change by this share in a step. A neighbouring curve, or the far side of a
# singular point, differs by 1 or more.
MAX_CHANGE = 0.6
# Below this step, that test is waived: J itself jumps where a third band passes through.
GUARDED_STEP = 1e-7
# Slopes count as zero below this multiple of the slope of two cones that rounding could join.
SINGULAR = 3.0
# A curve that stays singular for this length is checked for having become a nodal line.
SINGULAR_LENGTH = 0.01
# Singular points are interpolated from nodes on both sides, at least this far out. At a crossing
# the corrector is ill-conditioned, so the nodes span this many times the singular stretch.
FIT_SPAN, CROSSING_WIDER = 3e-5, 10
_FIT_NODES = np.cos(np.pi * (np.arange(6) + 0.5) / 6)[::-1]
# Two correctors that reach the same curve agree this well, even on a degenerate one.
SAME_CURVE = 1e-6
# Nodes this far outside [0, 1] are rounding, so that an event at the very end is kept.
RANGE_SLACK = 1e-10

PLAIN, FOLD, CROSSING = 0, 1, 2  # marks of nodes
CLOSED, AT_RANGE, STUCK, ON_LINE, OUT_OF_WINDOW = range(5)  # how a curve ends


class Curve(NamedTuple):
    """Nodes in order. A single node is a touching that exists at one value only."""

    x: Array  # (nodes, d + 1), with u last
    energy: Array
    slope: Array  # the least singular value of J at fixed u, among those that are not always zero
    marks: Array
    ends: Array  # (2,)


class CurveFollower:
    """Follows touchings of one cluster of bands."""

    def __init__(self, family: ModelFamily, gap: Gap, cluster: Cluster) -> None:
        """`gap.window` is in absolute energies here, since the offset may vary with u."""
        self.family, self.gap, self.cluster = family, gap, cluster
        dimension, width = family.zone.dimension, gap.scales.width
        self.floor = SINGULAR * np.sqrt(GAP_TOL * width * (gap.curvature + width))
        self.periodic = np.arange(dimension + 1) < dimension
        self.along_u = 1.0 * ~self.periodic
        self.walker = Walker(
            self._guarded,
            lambda _: LONGEST_STEP,
            lambda _: SHORTEST_STEP,
            self.periodic,
            self.floor,
        )

    def correct(self, guess: Array, normal: Array | None, max_step: float) -> Node | None:
        """The touching near `guess`, in the plane across `normal` if one is given."""
        cluster, scales = self.cluster, self.gap.scales
        normals = None if normal is None else normal[None]
        run = newton(self.family, guess[None], cluster, scales, max_step, normals=normals)
        if np.diff(run.energies[0, cluster.rows]).max() > scales.gap_tol:
            return None
        return Node(run.x[0], run.energies[0], cluster.components(run.blocks[0]).T, run.vectors[0])

    def passes_through(self, curve: Curve, x: Array) -> bool:
        """Whether the touching at x is on this curve, and not on a close neighbour."""
        blur = max(SAME_CURVE, 10 * np.sqrt(self.gap.scales.gap_tol / self.gap.scales.width))
        offsets = curve.x - x
        apart = length(np.where(self.periodic, offsets - np.rint(offsets), offsets))
        special = curve.marks != PLAIN
        special[[0, -1]] |= curve.ends != AT_RANGE
        if apart.min() <= SAME_CURVE or (apart[special] <= blur).any():
            return True
        if len(curve.x) == 1:
            return False
        offset, segment = offset_from(curve.x, x, self.periodic)
        if length(offset) > BULGE * segment:
            return False
        nearest = min(int(apart.argmin()), len(apart) - 2)
        chord = curve.x[nearest + 1] - curve.x[nearest]
        chord /= length(chord)
        node = self.correct(x + offset - (offset @ chord) * chord, chord, segment)
        return node is not None and bool(length(node.x - x) <= SAME_CURVE)

    def is_on_manifold(self, x: Array) -> bool:
        """Whether the touching at (x, u) is part of a line or surface at that u."""
        with self.family.fixed(x[-1]) as bands:
            gap = self.gap._replace(window=(-np.inf, np.inf))
            return bool(examine(bands, x[None, :-1], gap, []).dimension[0])

    def opens_a_manifold(self, node: Node) -> bool:
        """Whether the gap closes along a line or surface, here or just beside."""
        if self._rank(node) == len(node.x) - 1:
            return False
        trials = [node.x]
        for sense in (-1, 1):
            x = np.clip(node.x[-1] + sense * FIRST_STEP, 0, 1)
            with self.family.fixed(x) as bands:
                found = settle(bands, node.x[None, :-1], self.cluster, self.gap.scales, COMPACT)
            if self.cluster.gap(found.energies[0]) <= self.gap.scales.gap_tol:
                trials.append(np.r_[found.x[0], x])
        return any(self.is_on_manifold(x) for x in trials)

    def follow(self, start: Node) -> Curve:
        """The whole curve through `start`."""
        _, singular, right = np.linalg.svd(start.jacobian)
        free = right[np.count_nonzero(singular > self.floor) :]
        if not len(free):
            return self._single(start)
        direction = (free @ self.along_u) @ free
        direction = direction / length(direction) if length(direction) > 0.1 else free[-1]
        rank = self._rank(start)
        reasons: dict[int, int] = {}

        def stop(half: list[Node]) -> bool:
            last, reason = half[-1], None
            if not -RANGE_SLACK <= last.x[-1] <= 1 + RANGE_SLACK:
                reason = AT_RANGE
            elif not self.gap.in_window(self._energy(last)):
                reason = OUT_OF_WINDOW
            elif len(half) > MAX_NODES:
                reason = STUCK
            elif (lost := self._lost_at(half, rank)) and self.is_on_manifold(last.x):
                del half[lost + 1 :]
                reason = ON_LINE
            if reason is not None:
                reasons[id(half[-1])] = reason
            return reason is not None

        nodes, closed = self.walker.trace(start, direction, FIRST_STEP, stop)
        ends = [CLOSED if closed else reasons.get(id(nodes[end]), STUCK) for end in (0, -1)]
        if self._is_blur(nodes, closed):
            return self._single(start)
        if closed:  # put the seam where u changes fastest, away from every singular point
            rise = np.diff([node.x[-1] for node in nodes])
            seam = 1 + int((rise[1:] * rise[:-1] * np.tanh(self._slopes(nodes)[1:-1])).argmax())
            turn = np.rint(nodes[-1].x - nodes[0].x)
            nodes = nodes[seam:] + [node._replace(x=node.x + turn) for node in nodes[1 : seam + 1]]
        nodes, marks = self._with_singular_points(nodes)
        for end, inner in ((0, 1), (-1, -2)):
            if ends[end] == AT_RANGE:
                nodes[end] = self._at_edge(nodes[inner], nodes[end])
        x = np.array([node.x for node in nodes])
        energy = np.array([self._energy(node) for node in nodes])
        return Curve(x, energy, self._slopes(nodes), np.array(marks), np.array(ends))

    def _guarded(self, guess: Array, normal: Array, step: float, before: Node) -> Node | None:
        node = self.correct(guess, normal, step / 2)
        if node is None or step < GUARDED_STEP:
            return node
        assert node.vectors is not None and before.vectors is not None
        blocks = self.cluster.blocks(node.jacobian.T[:-1])
        change = self.cluster.components(aligned(blocks, node.vectors, before.vectors)).T
        change -= before.jacobian[:, :-1]
        left, singular, right = np.linalg.svd(before.jacobian[:, :-1], full_matrices=False)
        kept = singular > self.floor
        relative = (left[:, kept] / singular[kept]).T @ change @ right[kept].T
        return node if length(relative.ravel()) <= MAX_CHANGE else None

    def _rank(self, node: Node) -> int:
        return int((np.linalg.svd(node.jacobian[:, :-1], compute_uv=False) > self.floor).sum())

    def _lost_at(self, half: list[Node], rank: int) -> int:
        """Where the curve became singular, just when it has stayed so for SINGULAR_LENGTH; or 0."""
        first = len(half)
        while first > 1 and self._rank(half[first - 1]) < rank:
            first -= 1
        if first >= len(half) - 1:
            return 0
        before, now = (length(node.x - half[first].x) for node in half[-2:])
        return first if before <= SINGULAR_LENGTH < now else 0

    def _slopes(self, nodes: list[Node]) -> Array:
        singular = np.linalg.svd([node.jacobian[:, :-1] for node in nodes], compute_uv=False)
        rank = int((singular.max(axis=0) > 10 * self.floor).sum())
        return singular[:, rank - 1] if rank else np.full(len(nodes), np.inf)

    def _energy(self, node: Node) -> Array:
        return self.cluster.energy(node.energies) + self.family.offset(node.x[-1])

    def _is_blur(self, nodes: list[Node], closed: bool) -> bool:
        """Whether the nodes only fill the blur of gap_tol round one touching."""
        x = np.array([node.x for node in nodes])
        tolerance = self.gap.scales.gap_tol
        if length(np.ptp(x, axis=0)) > COMPACT:
            return False
        if closed:
            middle = self.family.sample(x.mean(axis=0)[None], self.cluster.rows)
            return bool(self.cluster.gap(middle.energies[0]) <= tolerance)
        highest = max(np.diff(node.energies[self.cluster.rows]).max() for node in nodes)
        return len(nodes) < 3 or highest > ABRUPT * tolerance

    def _single(self, node: Node) -> Curve:
        x = node.x
        if length(node.jacobian[:, -1]) <= 10 * self.floor:
            # The gap only grazes zero, which fixes u to half its digits. Its parabola fixes all.
            places = x + np.outer(10 * FIT_SPAN * _FIT_NODES, self.along_u)
            normals = np.tile(self.along_u, (len(places), 1))
            runs = newton(
                self.family, places, self.cluster, self.gap.scales, FIT_SPAN, normals=normals
            )
            x = x + 10 * FIT_SPAN * _turning_point(self.cluster.gap(runs.energies)) * self.along_u
        return Curve(
            x[None],
            np.array([self._energy(node)]),
            np.zeros(1),
            np.array([PLAIN]),
            np.array([STUCK] * 2),
        )

    def _at_edge(self, inner: Node, outer: Node) -> Node:
        edge = min(max(outer.x[-1], 0.0), 1.0)
        guess = inner.x + (outer.x - inner.x) * (edge - inner.x[-1]) / (outer.x[-1] - inner.x[-1])
        guess[-1] = edge
        node = self.correct(guess, self.along_u, float(length(outer.x - inner.x))) or inner
        return node._replace(x=np.r_[node.x[:-1], edge])

    def _with_singular_points(self, nodes: list[Node]) -> tuple[list[Node], list[int]]:
        """The nodes, with each fold and crossing in place of the node nearest to it."""
        x, slopes = np.array([node.x for node in nodes]), self._slopes(nodes)
        rising = np.diff(x[:, -1]) > 0
        folds = np.r_[False, rising[1:] != rising[:-1], False]
        # Within one stretch of singular nodes, u is too flat for its turns to mean anything.
        low = (slopes <= 2 * self.floor) | folds
        edges = np.flatnonzero(np.diff(np.r_[False, low, False])).reshape(-1, 2)
        nodes, marks = list(nodes), [PLAIN] * len(nodes)
        for first, stop in edges[::-1]:
            if first == 0 or stop == len(x):
                continue
            mark = FOLD if rising[first - 1] != rising[stop - 1] else CROSSING
            nodes[first:stop] = [self._solved(nodes[first - 1 : stop + 1], mark)]
            marks[first:stop] = [mark]
        return nodes, marks

    def _solved(self, around: list[Node], mark: int) -> Node:
        """The fold or crossing between the first and the last of these nodes."""
        x = np.array([node.x for node in around])
        chord = (x[-1] - x[0]) / length(x[-1] - x[0])
        along = (x - x[0]) @ chord
        shape = polynomial.polyfit(along / along[-1], x, 2)
        nearest = around[1 + int(self._slopes(around)[1:-1].argmin())]
        for widening in (CROSSING_WIDER, 1) if mark == CROSSING else (1,):
            span = max(FIT_SPAN, widening * along[-1] / 2)
            guesses = polynomial.polyval(0.5 + span * _FIT_NODES / along[-1], shape).T
            nodes = [node for guess in guesses if (node := self.correct(guess, chord, span))]
            if len(nodes) == len(guesses):
                break
        else:
            return nearest
        x = np.array([node.x for node in nodes])
        singular = np.linalg.svd([node.jacobian[:, :-1] for node in nodes], compute_uv=False)
        vanishing = singular[:, max(0, max(map(self._rank, nodes)) - 1)]
        place = _turning_point(x[:, -1] - x[0, -1] if mark == FOLD else vanishing**2)

        def at_place(values: Array) -> Array:
            return values[0] + polynomial.polyval(place, _interpolant(values - values[0]))

        energies = at_place(np.array([node.energies for node in nodes]))
        return nearest._replace(x=at_place(x), energies=energies)


def _interpolant(values: Array) -> Array:
    return polynomial.polyfit(_FIT_NODES, values, len(_FIT_NODES) - 1)


def _turning_point(values: Array) -> float:
    """The stationary point, nearest the middle, of the polynomial through values at the nodes."""
    roots = polynomial.polyroots(polynomial.polyder(_interpolant(values)))
    place = float(roots[np.abs(roots).argmin()].real) if len(roots) else 0.0
    return place if abs(place) <= 1.5 else 0.0
