"""Finds where thick curves cross. J is zero all along them, so no walk can see that coming.

Near the crossing each is the polynomial through its nodes, which are known to rounding, and the
junction lies where the two polynomials come nearest.
"""

import itertools

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.iteration.continuation import offsets_from
from diracfinder.manifolds.graph import LINE_STEP, Edge, Vertex
from diracfinder.manifolds.junctions import JOINED_WITHIN, LEAST_RADIUS
from diracfinder.manifolds.network import Network

# Nodes on each side that a polynomial passes through. With three, it errs by some 1e-10.
NODES = 3
# Newton's steps on two nearly straight curves; the error squares with each.
STEPS = 5
# Curves at an angle with a smaller sine than this run side by side, and do not cross.
LEAST_SINE = 0.2


def add_crossings(network: Network) -> None:
    """Give the network a junction wherever two thick edges of the same bands pass one point."""
    thick = [edge for edge in network.edges if edge.is_thick and len(edge.x) > 2 * NODES]
    for one, other in itertools.combinations(thick, 2):
        if one.cluster != other.cluster:
            continue
        offsets, segments = offsets_from(other.x, one.x)
        apart = np.pad(length(offsets), 1, constant_values=np.inf)
        nearest = (apart[1:-1] <= np.minimum(apart[:-2], apart[2:])) & (apart[1:-1] < LINE_STEP)
        for node in np.flatnonzero(nearest).tolist():
            is_known = network.junctions.at(one.equations, one.x[node, None], LINE_STEP)[0] >= 0
            if not is_known and (vertex := _crossing(one, node, other, segments[node])):
                network.junctions.add(one.equations, vertex)


def _crossing(one: Edge, node: int, other: Edge, other_node: int) -> Vertex | None:
    curves = _polynomial(one.x, node), _polynomial(other.x, other_node)
    along = np.zeros(2)
    for _ in range(STEPS):
        pairs = list(zip(along, curves, strict=True))
        x, other_x = np.array([polyval(s, curve) for s, curve in pairs])
        tangents = np.array([polyval(s, polyder(c)) for s, c in pairs])
        if np.linalg.svd(tangents / length(tangents)[:, None])[1].prod() < LEAST_SINE:
            return None
        miss = nearest_image(other_x - x)
        along += np.linalg.lstsq(tangents.T * [1, -1], miss, rcond=None)[0]
    x, (energies,) = x + miss / 2, one.equations.family.energies((x + miss / 2)[None])
    if length(miss) > JOINED_WITHIN or one.cluster.gap(energies) > one.equations.scales.gap_tol:
        return None
    # Its radius covers the bulge of both curves over their chords, so that it counts as on them.
    bulge = max(float(length(offsets_from(edge.x, x[None])[0][0])) for edge in (one, other))
    radius = max(2 * bulge, LEAST_RADIUS)
    return Vertex(x, energies, one.cluster, radius, 0, np.full(len(x), length(miss)))


def _polynomial(x: Array, node: int) -> Array:
    """(powers, d): the curve round this node, against the distance along its chord in steps."""
    first = int(np.clip(node - NODES + 1, 0, len(x) - 2 * NODES))
    near = x[first : first + 2 * NODES]
    chord = near[-1] - near[0]
    along = (near - x[node]) @ chord / (length(chord) * LINE_STEP)
    return np.linalg.lstsq(np.vander(along, increasing=True), near, rcond=None)[0]
