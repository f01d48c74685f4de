"""A small ellipsoid round a touching, on which the gap is about the same everywhere.

Its axes are the singular directions of J. Along a soft one the gap grows as a power, the order,
and the trough bends by the part of Q(δ, δ) / 2 that a step in the steep directions can cancel.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, chunks, length
from diracfinder.hamiltonian.cells import MAX_DEPTH
from diracfinder.scales import LEADING_ORDER, LOCAL
from diracfinder.search.features import Touching
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.profile import both_ways, gaps_at, powers_at
from diracfinder.solvers.target import BandFamily, expand

# Radii are halved until the gap is low enough, and this many are tried at once.
RADII_AT_ONCE = 4


class Enclosure(NamedTuple):
    """An ellipsoid, sheared to follow the trough, on which the gap is about the same everywhere."""

    axes: Array  # (d, d): the semi-axes as rows, right-handed in x
    shear: Array  # (d, d, d): a step δ along the trough also moves across it, by shear(δ, δ)
    orders: tuple[int, ...]  # the power with which the gap opens along each axis, ascending
    room: float = 1.0  # the factor by which it could grow and still hold nothing else

    def offsets(self, directions: Array) -> Array:
        """(..., d) on the unit sphere -> (..., d) from the touching, in x."""
        straight = directions @ self.axes
        return straight + np.einsum("aij,...i,...j->...a", self.shear, straight, straight)


def enclose(bands: BandFamily, point: Touching, gap: Gap, clearance: float) -> Enclosure:
    """The ellipsoid for a point whose nearest neighbour in this gap is `clearance` away."""
    _, _, (jacobian,), (curvature,) = expand(bands, point.x[None], point.cluster)
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    if np.linalg.det(right) < 0:
        left, right = left * np.r_[-1, np.ones(len(right) - 1)], np.vstack([-right[:1], right[1:]])
    largest = min(max(LOCAL / 3, 3 * point.radius), 0.4 * clearance)
    noise = max(gap.scales.gap_tol, float(np.ptp(point.energies[point.cluster.rows])))
    if point.linear:
        height = min(LEADING_ORDER * noise, largest * singular[-1])
        axes = right * (height / singular)[:, None]
        room = largest / float(length(axes).max())
        return Enclosure(axes, np.zeros((len(right),) * 3), (1,) * len(right), room)
    steep = singular > np.abs(curvature).max() * largest
    along = right[~steep].T @ right[~steep]
    inverse = right[steep].T @ (left[:, steep] / singular[steep]).T
    shear = np.einsum("ac,cij->aij", inverse, along @ curvature @ along) / -2
    radii = largest * 0.5 ** np.arange(MAX_DEPTH)
    radii = radii[: max(2, np.count_nonzero(radii * gap.scales.width * 1e2 > noise))]
    unit, gaps = Enclosure(right, shear, ()), np.zeros((0, len(right)))
    for part in chunks(len(radii), RADII_AT_ONCE):
        probes = point.x + unit.offsets(both_ways(radii[part], np.eye(len(right))))
        gaps = np.vstack([gaps, gaps_at(bands, probes, gap.cluster).mean(axis=1)])
        if (gaps[-1] < (height := min(LEADING_ORDER * noise, gaps[0].min()))).all():
            break
    level, powers = powers_at(gaps, height)
    orders = np.rint(powers).astype(int)
    room = min(3 * LOCAL, 0.4 * clearance) / float(radii[level].max())
    return Enclosure(
        right * radii[level, None], shear, tuple(sorted(orders.tolist())), max(room, 1)
    )
