"""Records of lines, junctions and sheets, and the links of rings."""

import itertools
from dataclasses import replace

import numpy as np

from diracfinder.arrays import Array, generic_points, grid_indices, length
from diracfinder.classification import cautions, labels
from diracfinder.classification.line_order import across_line
from diracfinder.classification.records import Junction, Manifold
from diracfinder.hamiltonian.zone import Zone
from diracfinder.manifolds.graph import Vertex
from diracfinder.manifolds.lines import Line
from diracfinder.manifolds.sheets import Sheet
from diracfinder.scales import DOUBLE_ERROR, MARGIN, RESOLUTION
from diracfinder.search.features import Features
from diracfinder.search.validation import snapped
from diracfinder.solvers.target import Cluster

# A proper turn of the zone, after which no line of a crystal is seen end on or along its plane.
_VIEW = np.linalg.qr(generic_points(3, 3))[0]
_VIEW *= np.linalg.det(_VIEW)


def describe_line(features: Features, zone: Zone, line: Line, like: Manifold | None) -> Manifold:
    """The record of a line. A partner by exact symmetry, `like`, has its order and its phase."""
    edge = max(line.edges, key=lambda edge: edge.distances[-1])
    cluster, k = edge.cluster, zone.to_k(line.x)
    gaps, label, phase = cluster.gap(line.energies), "nodal line", None
    caution = cautions.manifold_caution(features.gap, gaps)
    if like is not None:
        label, phase, caution = like.label, like.berry_phase, like.caution
    elif edge.is_singular or (cluster.size > 2 and zone.dimension == 3):
        with features.guarded("measuring a line"):
            orders, phase, doubt = across_line(features, line.edges, edge)
            label = labels.line_label(orders)
            caution = "; ".join(filter(None, [caution, doubt])) or None
    elif zone.dimension == 3:
        phase = np.pi
    return Manifold(
        1,
        label,
        k + zone.folding(k[len(k) // 2, None]),
        cluster.energy(line.energies) + features.runner.bands.offset,
        gaps,
        *_bands(features, cluster),
        line.is_closed,
        caution,
        berry_phase=phase,
    )


def describe_sheet(features: Features, zone: Zone, sheet: Sheet) -> Manifold:
    """The record of a surface or region."""
    k = zone.to_k(sheet.x)
    is_interval = zone.dimension == 1 and not sheet.everywhere
    return Manifold(
        sheet.dimension,
        labels.manifold_label(sheet.dimension, zone.dimension),
        k + zone.folding(np.round(k[[0, -1]].mean(axis=0)[None], 3) if is_interval else k),
        sheet.energy + features.runner.bands.offset,
        sheet.gap,
        *_bands(features, features.gap.cluster),
        sheet.everywhere,
        cautions.manifold_caution(features.gap, sheet.gap),
    )


def describe_junction(features: Features, zone: Zone, vertex: Vertex, narrowest: int) -> Junction:
    """The record, as yet without its lines. `narrowest` is the fewest bands on any of those."""
    cluster, bands = vertex.cluster, features.runner.bands
    (k,) = zone.fold(zone.to_k(snapped(vertex.x, DOUBLE_ERROR))[None])
    splitting, caution = float(cluster.splitting(vertex.energies)), None
    if splitting > features.gap.scales.gap_tol / MARGIN:
        caution = f"split by {splitting:.1g}, so a gap_tol below that would part its lines or bands"
    return Junction(
        labels.junction_label(cluster.size, narrowest, vertex.rank > 0),
        k,
        None if zone.lattice is None else k @ zone.reciprocal,
        float(cluster.energy(vertex.energies)) + bands.offset,
        _bands(features, cluster)[1],
        cluster.size,
        (),
        caution,
    )


def _bands(features: Features, cluster: Cluster) -> tuple[int, tuple[int, ...]]:
    own = cluster.shifted(features.runner.bands.first)
    return own.split, tuple(range(own.start, own.stop))


def with_links(manifolds: list[Manifold], junctions: list[Junction], zone: Zone) -> list[Manifold]:
    """The same records, with the linking numbers of rings that share no junction."""
    rings = [
        index
        for index, line in enumerate(manifolds)
        if zone.dimension == 3 and line.dimension == 1 and line.closed
        if length((line.k[-1] - line.k[0]) / zone.units) < 0.5
    ]
    links: dict[int, list[tuple[int, int]]] = {index: [] for index in rings}
    to_x = np.linalg.pinv(zone.basis)
    for one, other in itertools.combinations(rings, 2):
        if any({one, other} <= set(junction.lines) for junction in junctions):
            continue
        first, second = manifolds[one].k @ to_x, manifolds[other].k @ to_x
        if number := _strongest_link(first, second) * zone.handedness:
            links[one].append((other, number))
            links[other].append((one, number))
    return [replace(m, links=tuple(links.get(index, ()))) for index, m in enumerate(manifolds)]


def _strongest_link(first: Array, second: Array) -> int:
    """The largest linking number of one ring with any periodic image of the other."""
    low = np.ceil(first.min(axis=0) - second.max(axis=0))
    high = np.floor(first.max(axis=0) - second.min(axis=0))
    shifts = low + grid_indices(np.maximum(high - low + 1, 0).astype(int))
    # Rings of different gaps may pass through each other. Then a nudge changes their number.
    nudge = RESOLUTION * generic_points(1, 3)[0]
    numbers = (
        number
        for image in second + shifts[:, None]
        if (number := linking_number(first, image + nudge))
        if number == linking_number(first, image - nudge)
    )
    return max(numbers, key=abs, default=0)


def linking_number(first: Array, second: Array) -> int:
    """Of two closed polylines: the signed count of the places where the first passes over."""
    first, second = first @ _VIEW, second @ _VIEW

    def sides(line: Array, nodes: Array) -> Array:
        """(segments, nodes): how far to the left of each segment each node is seen."""
        normals = np.diff(line[:, :2], axis=0) @ [[0, 1], [-1, 0]]
        return normals @ nodes[:, :2].T - (normals * line[:-1, :2]).sum(axis=1)[:, None]

    of_second, of_first = sides(first, second), sides(second, first).T
    one, other = np.nonzero(np.diff(of_second > 0, axis=1) & np.diff(of_first > 0, axis=0))

    def heights(line: Array, segment: Array, before: Array, after: Array) -> Array:
        return (line[segment + 1, 2] * before - line[segment, 2] * after) / (before - after)

    own = heights(first, one, of_first[one, other], of_first[one + 1, other])
    turns = of_second[one, other], of_second[one, other + 1]
    return int(np.sign(turns[1] - turns[0]) @ (own > heights(second, other, *turns)))
