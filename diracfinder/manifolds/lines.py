"""How a nodal line is walked, whether sharp or thickened by noise."""

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.bloch.bands import Bands
from diracfinder.iteration.continuation import Node, Walker
from diracfinder.iteration.newton import newton
from diracfinder.iteration.target import expand
from diracfinder.planning.plan import Gap

# Longest step along a line, in reduced k. With the corrector's drift, samples stay within 0.01.
LINE_STEP = 0.009
# Ends are found to this share of the length, and never worse than to the step beside it.
END_SHARE, END_STEP = 0.01, 2e-4
# No ring smaller than this can be told from a point: its interior gap is rounding.
SMALLEST = 1e-9
# A line is thick if its slope squared is below this many times gap_tol × curvature. Strands with
# no open gap between them have a factor below 2.
THICK = 10.0
# A set that reaches farther than this from its axis is no longer a line.
THICKEST = 0.03


def line_walker(bands: Bands, gap: Gap) -> Walker:
    """The walker for nodal lines of this gap."""
    cluster = gap.cluster

    def correct(guess: Array, normal: Array, step: float, _: Node) -> Node | None:
        run = newton(
            bands, guess[None], cluster, gap.scales, step / 2, normals=normal[None], polish=False
        )
        node = Node(run.x[0], run.energies[0], cluster.components(run.blocks[0]).T)
        closed = cluster.gap(node.energies) <= gap.scales.gap_tol
        if not (closed and gap.in_window(cluster.energy(node.energies))):
            return None
        return _centred(bands, node, normal, gap) or node

    return Walker(
        correct,
        longest=lambda direction: LINE_STEP / float(gap.distance(direction)),
        shortest=lambda travelled: max(SMALLEST, min(END_SHARE * travelled, END_STEP)),
        periodic=np.ones(bands.dimension, bool),
    )


def _centred(bands: Bands, node: Node, normal: Array, gap: Gap) -> Node | None:
    """The middle of a thick line's cross-section; None where the line is sharp.

    Noise splits a quadratic line into strands that wander and rejoin inside one tube of closed
    gap. The tube's axis is where J vanishes, so this minimises |F|² + w²|J|², with w the tube's
    radius. The node gets no Jacobian, since that would point along a strand.
    """
    cluster, tolerance = gap.cluster, gap.scales.gap_tol
    in_plane = node.jacobian - (node.jacobian @ normal)[:, None] * normal
    # The last singular value is the zero that belongs to the normal.
    slope = np.linalg.svd(in_plane, compute_uv=False)[:-1].min(initial=np.inf)
    if slope**2 > THICK * tolerance * (gap.curvature + gap.scales.width):
        return None
    across = np.linalg.svd(normal[None])[2][1:].T
    _, (target,), (jacobian,), (curvature,) = expand(bands, node.x[None], cluster)
    jacobian = jacobian @ across
    curvature = (across.T @ curvature @ across).reshape(-1, across.shape[1])
    bending = float(np.linalg.norm(curvature, 2))
    if slope**2 >= THICK * tolerance * bending:
        return None
    radius = np.sqrt(THICK * tolerance / bending)
    shift = -np.linalg.lstsq(
        np.vstack([jacobian, radius * curvature]),
        np.r_[target, radius * jacobian.ravel()],
        rcond=1e-3,
    )[0]
    x = node.x + across @ shift
    energies = bands.energies(x[None])[0]
    return Node(x, energies, 0 * node.jacobian) if cluster.gap(energies) <= tolerance else None


def is_centred(node: Node) -> bool:
    """Whether the node was moved to the axis of a thick line."""
    return not node.jacobian.any()


def thickness(bands: Bands, centred: Array, x: Array, gap: Gap) -> float:
    """How far the gap stays nearly closed round the nodes of the line x that were centred."""
    if not len(centred):
        return 0.0
    places = centred[np.arange(1, 8, 2) * len(centred) // 8]
    nearest = np.minimum(length(places[:, None] - x).argmin(axis=1), len(x) - 2)
    sideways = np.linalg.svd((x[nearest + 1] - x[nearest])[:, None])[2][:, 1:]
    reached = 0.0
    for radius in THICKEST / np.array([12, 6, 4, 2, 1.4, 1]):
        probes = places[:, None] + radius * np.concatenate([sideways, -sideways], 1)
        gaps = gap.cluster.gap(bands.energies(probes.reshape(-1, bands.dimension)))
        if (gaps <= THICK * gap.scales.gap_tol).mean() <= 0.25:
            break
        reached = float(radius)
    return reached
