"""Records of lines, junctions and sheets: their order, Berry phase and links."""

import itertools
from dataclasses import replace

import numpy as np

from diracfinder.arrays import Array, grid_indices, length
from diracfinder.bloch.cells import nearest_distances
from diracfinder.bloch.zone import Zone
from diracfinder.classification import cautions, labels
from diracfinder.classification.berry import berry_loop
from diracfinder.classification.records import Junction, Manifold
from diracfinder.features.findings import MODEST_CHANGE, Features
from diracfinder.features.snapping import snapped
from diracfinder.iteration.newton import NULL_SLOPE
from diracfinder.iteration.target import Cluster
from diracfinder.manifolds.graph import THICKEST, Edge, Vertex
from diracfinder.manifolds.lines import Line
from diracfinder.manifolds.sheets import Sheet

# The order and the Berry phase are measured where the gap is this many times the noise on the axis.
HEIGHT = 100.0
# Radii are tried from THICKEST down, halved this many times.
HALVINGS = 12
# A junction's place is good to this, so it is moved on to a point of symmetry that near.
JUNCTION_ERROR = 1e-7


def describe_line(features: Features, zone: Zone, line: Line, like: Manifold | None) -> Manifold:
    """The record of a line. A partner by exact symmetry, `like`, has its order and its phase."""
    edge = max(line.edges, key=lambda edge: edge.distances[-1])
    cluster, k = edge.cluster, zone.to_k(line.x)
    gaps, label, phase = cluster.gap(line.energies), "nodal line", None
    caution = cautions.manifold_caution(features.gap, gaps)
    if like is not None:
        label, phase, caution = like.label, like.berry_phase, like.caution
    elif edge.is_thick or (cluster.size > 2 and zone.dimension == 3):
        with features.guarded("measuring a line"):
            orders, phase, doubt = _across(features, edge)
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
        labels.sheet_label(sheet.dimension, zone.dimension),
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
    (k,) = zone.fold(zone.to_k(snapped(vertex.x, JUNCTION_ERROR))[None])
    splitting, caution = float(cluster.splitting(vertex.energies)), None
    if splitting > features.gap.scales.gap_tol / MODEST_CHANGE:
        caution = f"split by {splitting:.1g}, so a gap_tol below that would part its lines or bands"
    return Junction(
        labels.junction_label(cluster.size, narrowest, vertex.stiff > 0),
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


def _across(features: Features, edge: Edge) -> tuple[tuple[int, int], float | None, str | None]:
    """The least and greatest order across an edge, its Berry phase, and why it has none."""
    bands, cluster, scales = features.runner.bands, edge.cluster, features.gap.scales
    inner = edge.inner([0.3, 0.4, 0.5, 0.6, 0.7]).clip(0, len(edge.x) - 2)
    others = [other.x for other in features.network.edges if other is not edge]
    # The best place is clear both of other lines and of other bands.
    clear = nearest_distances(np.vstack([edge.x[inner[0]] + 0.5, *others]), edge.x[inner])
    clear = np.minimum(THICKEST, 0.4 * clear)
    best = (clear * np.minimum(cluster.isolation(edge.energies[inner]), scales.width)).argmax()
    node = inner[best]
    x, chord = edge.x[node], edge.x[node + 1] - edge.x[max(node - 1, 0)]
    (jacobian,) = cluster.jacobian(bands.sample(x[None], cluster.rows).slopes)
    plane = np.linalg.svd(chord[None])[2][1:]
    axes = np.linalg.svd(jacobian @ plane.T)[2] @ plane
    radii = clear[best] * 0.5 ** np.arange(HALVINGS)
    probes = x + radii[:, None, None, None] * np.array([axes, -axes])
    gaps = cluster.gap(bands.energies(probes.reshape(-1, len(x)))).reshape(len(radii), 2, -1)
    gaps = gaps.mean(axis=1) + np.finfo(float).tiny
    noise = max(float(np.ptp(edge.energies[node, cluster.rows])), NULL_SLOPE * scales.width)
    height = min(HEIGHT * max(noise, scales.gap_tol * (not edge.is_thick)), gaps[0].min())
    if noise < scales.gap_tol / HEIGHT:  # an exact line can afford a loop far above its noise
        height = min(HEIGHT**3 * noise, gaps[0].min())
    rung = np.clip(np.logical_and.accumulate(gaps >= height).sum(axis=0) - 1, 0, len(radii) - 1)
    outer, axis = np.maximum(rung - 1, 0), np.arange(len(axes))
    orders = np.rint(np.log2(gaps[outer, axis] / gaps[outer + 1, axis])).clip(1, None).astype(int)
    orders[: edge.equations.rank] = 1
    if len(x) < 3:
        return (orders.min(), orders.max()), None, None
    semi_axes, room = axes * radii[rung, None], float(radii[0] / radii[rung].max())
    loop = berry_loop(bands, cluster, lambda q: x + q @ semi_axes, room, scales.gap_tol)
    return (orders.min(), orders.max()), loop.phase, loop.doubt


def with_links(manifolds: list[Manifold], junctions: list[Junction], zone: Zone) -> list[Manifold]:
    """The same records, with the linking numbers of rings that share no junction."""
    rings = [
        index
        for index, line in enumerate(manifolds)
        if zone.dimension == 3 and line.dimension == 1 and line.closed
        if length(line.k[-1] - line.k[0]) < 0.5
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
    return max((linking_number(first, second + shift) for shift in shifts), key=abs, default=0)


def linking_number(first: Array, second: Array) -> int:
    """Gauss's integral for two closed polylines: the solid angle swept by the line between them."""
    rays = first[:, None] - second
    rays /= length(rays)[..., None] + np.finfo(float).tiny
    a, b, c, d = rays[:-1, :-1], rays[:-1, 1:], rays[1:, 1:], rays[1:, :-1]

    def solid_angle(p: Array, q: Array, r: Array) -> float:
        cosines = 1 + (p * q + q * r + r * p).sum(axis=-1)
        return 2 * float(np.arctan2((p * np.cross(q, r)).sum(axis=-1), cosines).sum())

    return round((solid_angle(a, b, c) + solid_angle(a, c, d)) / (4 * np.pi))
