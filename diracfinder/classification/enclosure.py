"""A small ellipsoid round a touching, on which the gap is about the same everywhere.

Its axes are the singular directions of J. Along a soft one the gap grows as a power, the order,
and the valley bends by the part of Q(δ, δ) / 2 that a step in the stiff directions can cancel.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, chunks, length
from diracfinder.search.features import Touching
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.profile import both_ways, gaps_at, powers_at
from diracfinder.solvers.target import BandFamily, expand

# The ellipsoid is no larger than this, so that it sees the point's leading order only...
LARGEST = 0.01
# ...and no larger than it takes to open the gap this far above gap_tol or the point's own spread.
HEIGHT = 1e4
# A flat touching whose gap is still closed in places on it may be enclosed by one this large.
WIDEST = 0.1
# Radii tried along each axis are halved up to this many times. A few are usually enough.
HALVINGS, RUNGS_AT_ONCE = 36, 4


class Enclosure(NamedTuple):
    """An ellipsoid, sheared to follow the valley, on which the gap is about the same everywhere."""

    axes: Array  # (d, d): the semi-axes as rows, right-handed in x
    shear: Array  # (d, d, d): a step δ along the valley also moves across it, by shear(δ, δ)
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
    largest = min(max(LARGEST, 3 * point.radius), 0.4 * clearance)
    noise = max(gap.scales.gap_tol, float(np.ptp(point.energies[point.cluster.rows])))
    if point.linear:
        height = min(HEIGHT * noise, largest * singular[-1])
        axes = right * (height / singular)[:, None]
        room = largest / float(length(axes).max())
        return Enclosure(axes, np.zeros((len(right),) * 3), (1,) * len(right), room)
    stiff = singular > np.abs(curvature).max() * largest
    along = right[~stiff].T @ right[~stiff]
    inverse = right[stiff].T @ (left[:, stiff] / singular[stiff]).T
    shear = np.einsum("ac,cij->aij", inverse, along @ curvature @ along) / -2
    radii = largest * 0.5 ** np.arange(HALVINGS)
    radii = radii[: max(2, np.count_nonzero(radii * gap.scales.width * 1e2 > noise))]
    unit, gaps = Enclosure(right, shear, ()), np.zeros((0, len(right)))
    for part in chunks(len(radii), RUNGS_AT_ONCE):
        probes = point.x + unit.offsets(both_ways(radii[part], np.eye(len(right))))
        gaps = np.vstack([gaps, gaps_at(bands, probes, gap.cluster).mean(axis=1)])
        if (gaps[-1] < (height := min(HEIGHT * noise, gaps[0].min()))).all():
            break
    rung, powers = powers_at(gaps, height)
    orders = np.rint(powers).astype(int)
    room = min(WIDEST, 0.4 * clearance) / float(radii[rung].max())
    return Enclosure(right * radii[rung, None], shear, tuple(sorted(orders.tolist())), max(room, 1))
