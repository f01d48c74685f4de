"""Keeps each local minimum of an open gap once, and says where its companions may lie.

A minimum of |F|²/2 has the Hessian JᵀJ + F·Q. Its least eigenvalue λ keeps its sign out to the
radius r with λ = 3|J||Q| r + 3|Q|² r²/2, and the slope keeps its own out to the radius with
λ = 3|J||Q| r/2 + |Q|² r²/2. So any descent from nearer than that leads back.
"""

import itertools
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, lattice_points, length, nearest_image
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.single_precision import in_single, is_resolved
from diracfinder.scales import FLAT_ERROR, SIMPLE_ERROR
from diracfinder.search.features import COMPACT, Features, Minimum
from diracfinder.solvers.minimiser import minimise
from diracfinder.solvers.profile import closed_radius
from diracfinder.solvers.target import expand

# A seed is worth a descent if gap² has risen there by less than this share of its quadratic model.
SOFTENED = 0.7


class Levels(NamedTuple):
    """The outcome of `energies_task`."""

    energies: Array  # (points, bands)


def energies_task(bands: Bands, x: Array, coarse: bool) -> Levels:
    """In single precision, if `coarse`."""
    return Levels((in_single(bands) if coarse else bands).energies(x))


def companion_seeds(features: Features, x: Array, farthest: float) -> tuple[Array, Array]:
    """Seeds along the troughs through the minima x, out to `farthest`, and their distances."""
    energies, target, jacobian, curvature = expand(features.runner.bands, x, features.gap.cluster)
    hessian = jacobian.swapaxes(1, 2) @ jacobian + np.einsum("pc,pcij->pij", target, curvature)
    values, axes = np.linalg.eigh(hessian)
    slope, bending = (length(part.reshape(len(x), -1)) for part in (jacobian, curvature))
    lowest = np.maximum(values[:, 0], 0)
    alone = closed_radius(lowest, 1.5 * slope * bending, bending**2 / 2)
    radii = farthest / 2.0 ** np.arange(np.log(farthest / FLAT_ERROR) / np.log(2.0))
    minimum, level = np.nonzero(radii > alone[:, None])
    turns = lattice_points((-1.0, 0.0, 1.0), x.shape[1])
    turns = turns[np.isin(np.abs(turns).sum(axis=1), (1, x.shape[1]))]
    offsets = (turns / length(turns)[:, None]) @ axes.swapaxes(1, 2)[minimum]
    offsets *= radii[level, None, None]
    seeds = x[minimum, None] + offsets
    if not len(seeds):
        return np.zeros((0, x.shape[1])), np.zeros(0)
    gap = features.gap.cluster.gap
    bottom = gap(energies)[minimum, None]
    expected = np.einsum("pti,pij,ptj->pt", offsets, hessian[minimum], offsets)
    # A straight probe leaves a curved trough, so those along the softest axis are always kept.
    kept = np.tile(~turns[:, 1:].any(axis=1), (len(seeds), 1))
    far = is_resolved(np.sqrt(bottom**2 + np.abs(expected)) - bottom, features.gap.scales.width)
    for coarse, tested in (True, ~kept & far), (False, ~kept & ~far):
        if tested.any():
            (levels,) = features.runner.map(
                energies_task, Levels, (seeds[tested],), coarse, samples=0.5
            )
            kept[tested] = gap(levels) ** 2 < (bottom**2 + SOFTENED * expected)[tested]
    return seeds[kept], length(offsets[kept])


def listed_minima(features: Features) -> list[Minimum]:
    """The minima up to max_gap; for a gap that never closes, its lowest ones at least."""
    gap, limit = features.gap, features.gap.max_gap
    depths = [float(gap.cluster.gap(minimum.energies)) for minimum in features.minima]
    if depths and not features.closes:
        limit = max(limit, min(depths) + max(SIMPLE_ERROR * gap.scales.width, gap.scales.gap_tol))
    listed = np.array(depths) <= limit
    if not features.group.is_exact and listed.any():  # partners are listed together, or not at all
        partners = features.group.partners(np.array([low.x for low in features.minima]))[:, listed]
        listed[partners[partners >= 0]] = True
    return list(itertools.compress(features.minima, listed))


def add_minimum(features: Features, new: Minimum, flat: Array) -> None:
    """Keep it unless it is known. `flat` is a direction without curvature, or zero."""
    cluster, scales = features.gap.cluster, features.gap.scales
    depth, same = cluster.gap(new.energies), SIMPLE_ERROR * scales.width
    for old in features.minima:
        distance = length(nearest_image(old.x - new.x))
        level = abs(cluster.gap(old.energies) - depth) <= same
        # A minimum with no curvature is located only to the fourth root of rounding.
        if distance < FLAT_ERROR or (level and flat.any() and (old.extended or distance < 1e-3)):
            return
    if flat.any():
        beside = (new.x + COMPACT * flat)[None]
        other = minimise(features.runner.bands, beside, cluster, scales, COMPACT)
        stayed = length(other.x[0] - new.x) > COMPACT / 2
        new.extended = bool(stayed and abs(cluster.gap(other.energies[0]) - depth) <= same)
    features.minima.append(new)
