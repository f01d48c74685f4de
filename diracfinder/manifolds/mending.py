"""Completes the junctions of a network, once all of its edges are known.

The equations of a junction fix its place only loosely where three or more curves cross in a plane,
and not at all along a singular curve, or one of more bands. But the curves know where they meet:
each is the polynomial through its nodes, and the junction is the point nearest to them all.
"""

import itertools
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from diracfinder.arrays import Array, length, nearest_image, separations
from diracfinder.manifolds.graph import Edge, Vertex, arclength, passing_near
from diracfinder.manifolds.network import Network
from diracfinder.scales import CORRECTOR_STEPS, DOUBLE_ERROR, FLAT_ERROR, LOCAL, RESOLUTION, SPACING
from diracfinder.solvers.continuation import FREE, filled, offsets_from
from diracfinder.solvers.newton import newton
from diracfinder.symmetry.group import classes_of

# Nodes that a polynomial passes through. It then errs by some 1e-9 a step beyond them.
NODES = 6
# Curves at an angle with a smaller sine than this run side by side, and fix no point.
LEAST_SINE = 0.2
# Nodes nearer than this to a loose junction are not trusted.
CLEAR = SPACING / 3
# Curves meet if they miss one point by less than this share of the way from their nodes.
MISS = 0.01


def mend(network: Network) -> None:
    """Merge and place the junctions, and add those that no continuation could see."""
    _place_loose(network)
    _add_crossings(network)


def _place_loose(network: Network) -> None:
    """Put each set of loose junctions at the one point where all their edges meet, if they do."""
    vertices = network.vertices
    loose = np.flatnonzero([vertex.error.max() > DOUBLE_ERROR for vertex in vertices])
    if not len(loose) or not network.edges:
        return
    x = np.array([vertices[index].x for index in loose])
    sizes = np.array([vertices[index].cluster.size for index in loose])
    near = (separations(x, x) < LOCAL) & (sizes[:, None] == sizes)
    sets, merged = classes_of(np.where(near, np.arange(len(x))[:, None], -1)), set[int]()
    for members in (loose[sets == first].tolist() for first in np.unique(sets)):
        if _place(network, members):
            merged.update(members[1:])
        elif len(members) > 1:
            for member in members:
                _place(network, [member])
    kept = [index for index in range(len(vertices)) if index not in merged]
    for edge in network.edges:
        first, last = (kept.index(end) if end >= 0 else end for end in edge.ends)
        edge.ends = first, last
    network.junctions.keep([vertices[index] for index in kept])


def _place(network: Network, members: list[int]) -> bool:
    """Whether the edges of these junctions meet in a point. If so, the first moves there."""
    vertex = network.vertices[members[0]]
    places = vertex.x + nearest_image(np.array([network.vertices[n].x for n in members]) - vertex.x)
    middle = places.mean(axis=0)
    clear = CLEAR + float(length(places - middle).max())
    inside, arms, curves = list[Edge](), list[tuple[Edge, int, int]](), list[Array]()
    near = passing_near([edge.x for edge in network.edges], places, LOCAL, True).any(axis=1)
    for edge in itertools.compress(network.edges, near):
        outside = length(nearest_image(edge.x - middle)) > clear
        sides = [side for side in (0, 1) if edge.ends[side] in members]
        if sides and set(edge.ends) <= {*members, FREE} and not outside.any():
            inside.append(edge)
            continue
        for side in sides:
            order = slice(None, None, 1 - 2 * side)
            first = int(np.clip(outside[order].argmax() or len(edge.x), 1, len(edge.x) - 1))
            arms.append((edge, side, first))
            curves.append(_spaced(edge.x[order][first:])[:NODES])
        if not sides and len(spaced := _spaced(edge.x)) >= NODES:
            (offset,), (segment,) = offsets_from(spaced, vertex.x[None])
            curves += [_around(spaced, segment)] * bool(length(offset) < RESOLUTION)
    if not (met := _meeting([x for x in curves if len(x) == NODES], middle, 2 * clear)):
        return False
    (place, miss), scales = met, network.gap.scales
    # Along the steep directions, the junction's own equations are the more precise.
    run = newton(
        network.family, place[None], vertex.cluster, scales, miss + DOUBLE_ERROR, rank=vertex.rank
    )
    if miss > MISS * clear or vertex.cluster.splitting(run.energies[0]) > scales.gap_tol:
        return False
    error = np.full(len(place), miss)
    network.vertices[members[0]] = replace(
        vertex, x=run.x[0], energies=run.energies[0], error=error
    )
    network.edges = [edge for edge in network.edges if edge not in inside]
    for edge, side, first in arms:
        _end_at(network, edge, side, members[0], min(first, len(edge.x) - 1))
    return True


def _add_crossings(network: Network) -> None:
    """J is zero all along a singular curve, so no test function shows a crossing of two."""
    singular = [edge for edge in network.edges if edge.is_singular and len(edge.x) >= NODES]
    for one, other in itertools.combinations(singular, 2):
        offsets, segments = offsets_from(other.x, one.x)
        apart = np.pad(length(offsets), 1, constant_values=np.inf)
        nearest = (apart[1:-1] <= np.minimum(apart[:-2], apart[2:])) & (apart[1:-1] < SPACING)
        for node in np.flatnonzero(nearest & (one.cluster == other.cluster)).tolist():
            if network.junctions.at(one.x[node, None], SPACING)[0] >= 0:
                continue
            curves = [_around(one.x, node), _around(other.x, segments[node])]
            if not (met := _meeting(curves, one.x[node], 2 * SPACING)):
                continue
            (x, miss), (energies,) = met, network.family.energies(met[0][None])
            if miss <= RESOLUTION and one.cluster.gap(energies) <= network.gap.scales.gap_tol:
                radius, error = max(miss, FLAT_ERROR), np.full(len(x), miss)
                network.junctions.add(Vertex(x, energies, one.cluster, radius, 0, error))


def _around(x: Array, node: int) -> Array:
    first = max(0, min(node + 1 - NODES // 2, len(x) - NODES))
    return x[first : first + NODES]


def _spaced(x: Array) -> Array:
    """One of any nodes that crowd together, since a polynomial would magnify their errors."""
    return x[np.unique(arclength(x) // CLEAR, return_index=True)[1]]


def _meeting(nodes: list[Array], near: Array, within: float) -> tuple[Array, float] | None:
    """The point nearest to the curves through these nodes, and by how much they miss it."""
    curves = []
    for x in nodes:
        x = x - np.rint(x[0] - near)
        chord = (x[-1] - x[0]) / length(x[-1] - x[0])
        powers = np.vander((x - near) @ chord / SPACING, increasing=True)
        curves.append(np.linalg.lstsq(powers, x, rcond=None)[0])
    along = np.zeros(len(curves))
    for _ in range(CORRECTOR_STEPS if len(curves) > 1 else 0):
        places = np.array([polyval(s, curve) for s, curve in zip(along, curves, strict=True)])
        tangents = np.array([polyval(s, polyder(c)) for s, c in zip(along, curves, strict=True)])
        units = tangents / length(tangents)[:, None]
        across = np.eye(len(near)) - units[:, :, None] * units[:, None]
        if np.linalg.eigvalsh(across.sum(axis=0))[0] < LEAST_SINE**2 / 2:
            return None
        point = np.linalg.solve(across.sum(axis=0), np.einsum("cij,cj->i", across, places))
        if length(point - near) > within:
            return None
        along += ((point - places) * units).sum(axis=1) / length(tangents)
    return (point, float(length(places - point).max())) if len(curves) > 1 else None


def _end_at(network: Network, edge: Edge, side: int, index: int, count: int) -> None:
    """Replace `count` nodes at one end of an edge by a stretch to the junction `index`."""
    order, vertex = slice(None, None, 1 - 2 * side), network.vertices[index]
    x, energies, slopes = (part[order][count:] for part in (edge.x, edge.energies, edge.slopes))
    stretch = np.array([x[0] + nearest_image(vertex.x - x[0]), x[0]])
    head = filled(edge.equations, stretch, network.parts(stretch), np.ones(2, bool))
    edge.x = np.vstack([head.x[:-1], x])[order]
    edge.energies = np.vstack([head.energies[:-1], energies])[order]
    edge.slopes = np.pad(slopes, ((len(head.x) - 1, 0), (0, 0)), mode="edge")[order]
    edge.ends = (edge.ends[0], index) if side else (index, edge.ends[1])
