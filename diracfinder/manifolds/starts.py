"""Turns a touching into a start: on a regular curve, or on the axis of a singular one.

`pair` is always the equations of a regular curve of the two bands next to the gap.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.graph import Edge, arclength
from diracfinder.scales import LOCAL, RESOLUTION, SPACING
from diracfinder.solvers.corrector import Equations
from diracfinder.solvers.deflation import deflate, numerical_rank, rank_at
from diracfinder.solvers.target import expand
from diracfinder.symmetry.group import Group

# The first step is this share of the distance over which J changes.
FIRST_STEP = 0.3
# Seeds within this distance of each other's tangent or image may be on one edge, and take turns.
SAME_EDGE = 0.3


class Start(NamedTuple):
    """Where a continuation begins, the way that it goes, and its first step."""

    equations: Equations
    x: Array
    direction: Array
    step: float


def regular_starts(pair: Equations, x: Array) -> list[Start | None]:
    """A start for each point at which J has exactly one direction with no slope."""
    if not len(x):
        return []
    cluster, scales, size = pair.cluster, pair.scales, x.shape[1]
    energies, _, jacobian, curvature = expand(pair.family, x, cluster)
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    regular = numerical_rank(jacobian, curvature, scales.gap_tol, size) == size - 1
    # A band this near would change J within the closed set.
    isolation = cluster.isolation(energies)
    regular &= singular[:, -2] > 10 * scales.gap_tol * singular[:, 0] / (isolation + 1e-300)
    change = left[:, :, :-1].swapaxes(1, 2) @ np.einsum("pcij,pj->pci", curvature, right[:, -1])
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = length((change / singular[:, :-1, None]).reshape(len(x), -1))
        steps = FIRST_STEP * np.minimum(1 / rate, isolation / singular[:, 0])
    return [
        Start(pair, x[n], right[n, -1], min(float(steps[n]), SPACING)) if regular[n] else None
        for n in range(len(x))
    ]


def start_at(pair: Equations, x: Array, direction: Array, step: float) -> Start:
    """With the bands that meet at x, and on the axis if the curve is singular there."""
    family, scales, size = pair.family, pair.scales, len(x)
    steps, normal = np.array([step / 2]), direction[None]
    node = pair.correct(x[None], normal, steps, polish=True)
    x = node.x[0] if node.closed[0] else x
    cluster = pair.cluster.widened(node.energies[0], scales.gap_tol)
    family.check_holds(cluster.start, cluster.stop)
    regular = replace(pair, cluster=cluster)
    rank, within = (
        int(rank_at(family, x[None], cluster, scales.gap_tol)[0]),
        max(step, LOCAL / 2),
    )
    axis = rank < size - 1 and deflate(
        family, x, cluster, scales, rank, np.inf, max_step=within, normals=normal
    )
    if not axis:
        return Start(regular, x, direction, step)
    if length(axis.x - x) > 2 * LOCAL:  # nothing marks an axis on a surface
        return Start(replace(regular, deflated=rank), x, direction, step)
    return _aimed(Start(replace(regular, deflated=axis.rank), axis.x, direction, step))


def beyond(edge: Edge, side: int, radius: float) -> Start:
    """Where an edge would go on through the junction at this end, which hides this radius."""
    x, distance = edge.x[:: 1 - 2 * side], max(RESOLUTION, 3 * radius, 1.5 * edge.thickness)
    chord = x[0] - x[min(int(np.searchsorted(arclength(x), distance)), len(x) - 1)]
    direction = chord / (length(chord) + np.finfo(float).tiny)
    return Start(edge.equations, x[0] + distance * direction, direction, distance / 2)


def distinct_starts(starts: list[Start], group: Group) -> list[Start]:
    """Starts that are unlikely to share an edge with each other or their images under `group`."""
    x, tangents = np.array([s.x for s in starts]), np.array([s.direction for s in starts])
    left, chosen = np.ones(len(x), bool), []
    pair = starts[0].equations
    # Far apart, nothing tells whether two seeds share an edge, unless they share a parameter.
    together = 2 * LOCAL if pair.periodic.all() else np.inf
    while left.any():
        chosen.append(index := int(left.argmax()))
        offsets = pair.offsets(group.images(x[index : index + 1]) - x)
        sizes, along = length(offsets), np.abs((offsets * tangents).sum(axis=2))
        in_line = sizes**2 - along**2 <= (SAME_EDGE * sizes) ** 2 + group.match**2
        left &= ~in_line.any(axis=0) & (sizes[0] < together)
    return [starts[index] for index in chosen]


def _aimed(start: Start) -> Start:
    """A singular curve has no tangent in J, so a trial step finds it."""
    equations, x, direction, step = start
    step = min(step, LOCAL / 4)
    ways = np.array([direction, -direction])
    nodes = equations.correct(x + step * ways, ways, np.full(2, 2 * step))
    if not nodes.closed.any():
        return start
    chord = nodes.x[nodes.closed.argmax()] - x
    return Start(equations, x, chord / length(chord), step)
