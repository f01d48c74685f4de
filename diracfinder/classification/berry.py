"""Charges, Berry phases and windings, measured on a small ellipsoid round a touching."""

from functools import cache
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, length
from diracfinder.bloch.bands import Bands
from diracfinder.features.findings import Touching
from diracfinder.iteration.target import aligned, expand
from diracfinder.planning.plan import Gap

# The ellipsoid is no larger than this, so that it sees the point's leading order only...
LARGEST = 0.01
# ...and no larger than it takes to open the gap this far above gap_tol or the point's own spread.
HEIGHT = 1e4
# Radii tried along each axis are halved this many times.
HALVINGS = 36
# Sizes of the meshes, tried in turn until two agree with neighbouring states well overlapped.
LOOP_POINTS = (24, 48, 192, 768, 3072)
FACE_POINTS = (4, 6, 12, 24, 48)
GOOD_OVERLAP = 0.75
# No plaquette or segment may hold more phase than this, or a multiple of 2π could hide in it.
LARGEST_PHASE = np.pi / 3
# Berry phases this near each other are equal, and this near 0 or π are quantised.
SAME_PHASE = 0.05
# F has a winding if it leaves its best plane by less than this share of its size.
PLANAR = 0.1


class Enclosure(NamedTuple):
    """An ellipsoid, sheared to follow the valley, on which the gap is about the same everywhere."""

    axes: Array  # (d, d): the semi-axes as rows, right-handed in x
    shear: Array  # (d, d, d): a step δ along the valley also moves across it, by shear(δ, δ)
    orders: tuple[int, ...]  # the power with which the gap opens along each axis, ascending

    def offsets(self, directions: Array) -> Array:
        """(..., d) on the unit sphere -> (..., d) from the touching, in x."""
        straight = directions @ self.axes
        return straight + np.einsum("aij,...i,...j->...a", self.shear, straight, straight)


def enclose(bands: Bands, point: Touching, gap: Gap, clearance: float) -> Enclosure:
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
        return Enclosure(axes, np.zeros((len(right),) * 3), (1,) * len(right))
    stiff = singular > np.abs(curvature).max() * largest
    along = right[~stiff].T @ right[~stiff]
    inverse = right[stiff].T @ (left[:, stiff] / singular[stiff]).T
    shear = np.einsum("ac,cij->aij", inverse, along @ curvature @ along) / -2
    radii = largest * 0.5 ** np.arange(HALVINGS)
    radii = radii[: max(2, np.count_nonzero(radii * gap.scales.width * 1e2 > noise))]
    both_ways = np.stack([np.eye(len(right)), -np.eye(len(right))])
    offsets = Enclosure(right, shear, ()).offsets(radii[:, None, None, None] * both_ways)
    energies = bands.energies(point.x + offsets.reshape(-1, len(right)))
    gaps = gap.cluster.gap(energies).reshape(len(radii), 2, -1).mean(axis=1) + 1e-300
    height = min(HEIGHT * noise, gaps[0].min())
    rung = np.clip(np.logical_and.accumulate(gaps >= height).sum(axis=0) - 1, 0, len(radii) - 2)
    axis = np.arange(len(right))
    orders = np.rint(np.log2(gaps[rung, axis] / gaps[rung + 1, axis])).astype(int)
    return Enclosure(right * radii[rung, None], shear, tuple(sorted(orders.tolist())))


def berry_charge(bands: Bands, point: Touching, enclosure: Enclosure) -> int | None:
    """The Berry flux of the occupied bands, +1 for H = x·σ; None if no two meshes agree."""
    previous = None
    for count in FACE_POINTS:
        nodes, plaquettes = _sphere(count)
        vectors = _occupied(bands, point, point.x + enclosure.offsets(nodes))
        corners = vectors[plaquettes]
        links = np.linalg.det(dagger(corners) @ np.roll(corners, -1, axis=1))
        phases = np.angle(links.prod(axis=1))
        charge = round(-phases.sum() / (2 * np.pi))
        smooth = np.abs(phases).max() < LARGEST_PHASE and np.abs(links).min() > GOOD_OVERLAP
        if smooth and charge == previous:
            return charge
        previous = charge
    return None


def berry_loop(
    bands: Bands, point: Touching, enclosure: Enclosure
) -> tuple[float | None, int | None]:
    """The Berry phase of each occupied band that meets here, if they agree, and F's winding."""
    cluster = point.cluster
    for count in LOOP_POINTS:
        angles = 2 * np.pi * (np.arange(count) + 0.3) / count
        loop = point.x + enclosure.offsets(np.column_stack([np.cos(angles), np.sin(angles)]))
        energies, vectors, _ = bands.sample(loop, cluster.rows)
        lower = vectors[:, :, : cluster.split - cluster.start]
        left, overlaps, right = np.linalg.svd(dagger(lower) @ np.roll(lower, -1, axis=0))
        if overlaps.min() > np.cos(LARGEST_PHASE / 3):
            break
    else:
        return None, None
    wilson = np.eye(lower.shape[-1])
    for link in left @ right:
        wilson = wilson @ link
    phases = np.abs(np.angle(np.linalg.eigvals(wilson)))
    phase = float(phases.mean()) if np.ptp(phases) < SAME_PHASE else None
    if phase is not None and min(phase, np.pi - phase) < SAME_PHASE:
        phase = np.pi * round(phase / np.pi)

    levels = energies[:, cluster.rows] - energies[:, cluster.start, None]
    blocks = (levels[:, :, None] * np.eye(cluster.size))[:, None]
    target = cluster.components(aligned(blocks, vectors, vectors[:1]))[:, 0]
    coordinates, sizes, _ = np.linalg.svd(target / length(target)[:, None], full_matrices=False)
    if sizes[2] > PLANAR * sizes[0]:
        return phase, None
    planar = sizes[0] * coordinates[:, 0] + 1j * sizes[1] * coordinates[:, 1]
    return phase, abs(round(np.angle(np.roll(planar, -1) / planar).sum() / (2 * np.pi)))


def _occupied(bands: Bands, point: Touching, x: Array) -> Array:
    # All the occupied bands need only this gap to be open. A window has just those that meet.
    lowest = point.cluster.start if bands.first else 0
    return bands.sample(x, slice(lowest, point.cluster.split)).vectors


@cache
def _sphere(count: int) -> tuple[Array, Array]:
    """A cube's surface blown up to the unit sphere: nodes, and plaquettes seen anticlockwise."""
    ticks = np.arange(count)
    first, second = (index.ravel() for index in np.meshgrid(ticks, ticks))
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    faces = []
    for side, turn in ((count, square), (0, square[::-1])):
        face = np.stack(
            np.broadcast_arrays(first[:, None] + turn[:, 0], second[:, None] + turn[:, 1], side), -1
        )
        faces += [np.roll(face, shift, axis=-1) for shift in range(3)]
    nodes, plaquettes = np.unique(np.reshape(faces, (-1, 3)), axis=0, return_inverse=True)
    directions = np.tan((nodes / count - 0.5) * np.pi / 2)
    return directions / length(directions)[:, None], plaquettes.reshape(-1, 4)
