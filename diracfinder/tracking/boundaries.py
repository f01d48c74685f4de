"""Follows a curve of events through both parameters, in the coordinates (x, u, v).

Where a gap closes at one value of a parameter, F = 0 alone defines the curve. Where touchings merge
or collide, F = 0 is a surface, and the curve is where J at fixed (u, v) also loses rank. Either is
smooth in (x, u, v), even at a fold or a cusp of its shadow in (u, v).
"""

from dataclasses import dataclass

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.extent import all_round
from diracfinder.scales import LOCAL, RESOLUTION, SPACING
from diracfinder.solvers.continuation import CLOSED, FREE, filled, follow, offsets_from
from diracfinder.solvers.corrector import Equations
from diracfinder.solvers.deflation import numerical_rank
from diracfinder.solvers.newton import Scales
from diracfinder.solvers.target import Cluster, expand
from diracfinder.tracking.family_bands import FamilyBands

# A place is on a known boundary within this distance in (u, v), which covers a chord's error.
ON_BOUNDARY = 2e-4


@dataclass(eq=False)
class Curve:
    """One boundary."""

    kind: str
    label: str | None
    equations: Equations
    x: Array  # (nodes, d + 2)
    energies: Array
    loose_ends: list[Array]  # (u, v) of any ends inside the range


class Boundaries:
    """The boundaries found so far."""

    def __init__(self, bands: FamilyBands, scales: Scales) -> None:
        self.bands, self.scales = bands, scales
        self.curves: list[Curve] = []
        self.lost: list[Array] = []  # (u, v) of events that could not be followed

    def distance(self, places: Array, kind: str | None = None, split: int | None = None) -> Array:
        """(places,): how far each (u, v) is from a boundary, of this kind and gap if given."""
        curves = [
            curve
            for curve in self.curves
            if kind in (None, curve.kind) and split in (None, curve.equations.cluster.split)
        ]
        apart = [length(offsets_from(curve.x[:, -2:], places, False)[0]) for curve in curves]
        return np.min([np.full(len(places), np.inf), *apart], axis=0)

    def add(self, x: Array, cluster: Cluster, across: Array, kind: str, label: str | None) -> None:
        """Follow the event at x, unless it is known. Its curve leads along `across` in (u, v)."""
        equations = self._equations(x, cluster)
        waiting = [(x, np.r_[0 * x[:-2], across])]
        while waiting:
            start, normal = waiting.pop()
            if self.distance(start[None, -2:], kind, cluster.split)[0] <= ON_BOUNDARY:
                continue
            if (traced := _traced(equations, start, normal)) is None:
                self.lost += [start[-2:]] * (start is x)
                continue
            nodes, energies, ends = traced
            loose = [nodes[-side] for side, end in enumerate(ends) if end == FREE]
            self.curves.append(
                Curve(kind, label, equations, nodes, energies, [e[-2:] for e in loose])
            )
            waiting += [seed for end in loose for seed in _beyond(equations, end)]

    def _equations(self, x: Array, cluster: Cluster) -> Equations:
        size, tolerance = self.bands.dimension, self.scales.gap_tol
        _, _, jacobian, curvature = expand(self.bands, x[None], cluster)
        common = self.bands, cluster, self.scales, np.arange(len(x)) < size
        whole = int(numerical_rank(jacobian, curvature, tolerance, len(x))[0])
        if whole == len(x) - 1:
            return Equations(*common)
        spatial = int(numerical_rank(jacobian, curvature, tolerance, size)[0])
        # A gap that only grazes zero has lost no direction of k, but those of the parameters.
        return Equations(*common, spatial, size) if spatial < size else Equations(*common, whole)


def _traced(
    equations: Equations, x: Array, normal: Array
) -> tuple[Array, Array, tuple[int, int]] | None:
    """The nodes of the curve through x, their energies, and how it ends."""
    ways, steps = np.array([normal, -normal]), np.full(2, 30 * RESOLUTION)
    beside = equations.correct(x + RESOLUTION * ways, ways, steps, polish=True)
    if not beside.closed.any():
        return None
    chord = beside.x[beside.closed.argmax()] - x
    direction, step = chord[None] / length(chord), np.array([RESOLUTION])
    ((path, ends),) = follow(
        equations, equations.correct(x[None], direction, step), direction, step
    )
    if length(np.ptp(path[:, -2:], axis=0)) < ON_BOUNDARY:
        return None
    counts = np.ceil(length(np.diff(path, axis=0)) / SPACING + 1e-9).astype(int)
    fixed = np.zeros(len(path), bool)
    fixed[[0, -1]] = True
    for side in (0, -1):  # an end stays in its plane, which on the range's edge is that edge
        edge = ~equations.periodic & (np.abs(path[side] - 0.5) >= 0.5 - 1e-12)
        across = np.eye(len(x))[edge.argmax()] if edge.any() else direction[0]
        path[side] = equations.correct(path[side, None], across[None], step / 100, polish=True).x[0]
    nodes = filled(equations, path, counts, fixed)
    inside = np.round(np.clip(nodes.x[:, -2:], 0, 1), 14)
    if ends[0] == CLOSED:
        inside[-1] = inside[0]
    return np.hstack([nodes.x[:, :-2], inside]), nodes.energies, ends


def _beyond(equations: Equations, end: Array) -> list[tuple[Array, Array]]:
    """Starts on any curves that leave the point at which one has stopped."""
    directions = all_round(len(end), sparse=True)
    steps = np.full(len(directions), LOCAL)
    nodes = equations.correct(end + LOCAL * directions, directions, steps, polish=True)
    kept = nodes.closed & (np.abs(nodes.x[:, -2:] - 0.5) < 0.5).all(axis=1)
    kept &= length(nodes.x - end) < 3 * LOCAL
    if equations.deflated is not None and kept.any():
        _, _, jacobian, curvature = expand(equations.family, nodes.x[kept], equations.cluster)
        spatial = equations.spatial or len(end)
        kept[kept] = (
            numerical_rank(jacobian, curvature, equations.scales.gap_tol, spatial)
            <= equations.deflated
        )
    return [(x, (x - end) / length(x - end)) for x in nodes.x[kept]]
