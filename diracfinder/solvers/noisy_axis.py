"""Nodes for a singular curve that noise has left without a single axis.

Across a line of third or higher order, noise leaves several places at which J vanishes. They wander
and merge, so the corrector loses them. But any place in the closed set is as good a node as they
are.
"""

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.scales import LOCAL, NOISE_MARGIN
from diracfinder.solvers.corrector import Equations, Nodes

# The order that is assumed in finding the middle. If the true one differs by one, each round still
# takes two thirds off the error.
ORDER, ROUNDS = 3, 2
# Enough directions that the harmonics of a threefold or sixfold axis do not pass for the first.
_ANGLES = 2 * np.pi / 8 * np.arange(8)


def nodes_in(equations: Equations, x: Array, noise: float) -> Nodes:
    """The places x, uncorrected. They count as closed only where the gap is about this noise."""
    nodes = equations.correct(x, np.zeros_like(x), np.zeros(len(x)))
    is_noise = equations.cluster.gap(nodes.energies) <= NOISE_MARGIN * noise
    return nodes._replace(closed=nodes.closed & is_noise)


def replace_lost(equations: Equations, nodes: Nodes, lost: Array, x: Array, noise: float) -> Array:
    """Put the places x for the `lost` nodes, if they are in the closed set. Returns which are."""
    plain = nodes_in(equations, x, noise)
    for own, new in zip(nodes, plain, strict=True):
        own[lost[plain.closed]] = new[plain.closed]
    return plain.closed


def extrapolate(
    equations: Equations, nodes: Nodes, lost: int, path: list[Array], step: float, noise: float
) -> bool:
    """Whether a place in the closed set, a step beyond the path, replaces the lost node.

    A line with no slope across it lies on an axis of rotation, so the whole path gives its course.
    """
    way = path[-1] - path[0]
    if equations.deflated != 0 or equations.periodic.tolist() != [True] * 3 or not way.any():
        return False
    straight = path[-1] + step * way / length(way)
    places = [_middle(equations, straight, way), straight]
    if length(nodes.x[lost] - straight) < step:
        places.append(nodes.x[lost].copy())
    return any(replace_lost(equations, nodes, np.array([lost]), x[None], noise)[0] for x in places)


def _middle(equations: Equations, x: Array, along: Array) -> Array:
    """The middle of the closed set round x, in the plane across the direction `along`.

    On a ring outside the closed set, the first harmonic of the gap's logarithm points away from it.
    """
    across = np.linalg.svd(along[None])[2][1:]
    ring = LOCAL * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ across
    for _ in range(ROUNDS):
        gaps = equations.cluster.gap(equations.family.energies(x + ring)) + np.finfo(float).tiny
        x = x - 2 / ORDER * np.log(gaps) @ ring / len(ring)
    return x
