"""The velocities of the bands at a touching, and the axes along which they are taken.

Along a unit Cartesian vector n, the bands leave with the eigenvalues of V(n), the cluster's block
of n·∇H. The axes are those of the quadratic form tr V(n)², with the trace of V removed. Where that
form is round, as at a cubic point, three or more bands may still leave faster along some n than
along others. The axes of the quartic form tr V(n)⁴, or else the lattice, then decide.
"""

import itertools

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import SIMPLE_ERROR
from diracfinder.solvers.target import Cluster

# Axes are tied if their slopes agree to this share. It allows for a cell typed with few digits.
TIED = 1e-4


def principal_axes(cluster: Cluster, blocks: Array, zone: Zone) -> Array:
    """(d, d): the steps in x that are unit Cartesian steps along the cone's axes, softest last."""
    return _axes(cluster, blocks[None], zone)[0][0]


def principal_velocities(cluster: Cluster, blocks: Array, zone: Zone) -> tuple[Array, Array]:
    """For (points, d, m, m): half the spread of the slopes along each axis, and their mean.

    Both are (points, d), in order of falling velocity.
    """
    axes, copies = _axes(cluster, blocks, zone)
    slopes = eigenvalues(np.einsum("pad,pdij->paij", axes, blocks))
    point = np.arange(len(blocks))[:, None]
    velocities = half_spread(slopes)[point, copies]
    order = np.argsort(-velocities, axis=1, kind="stable")
    return velocities[point, order], slopes.mean(axis=2)[point, order]


def tilt_of(velocities: Array, drifts: Array) -> Array:
    """√Σ (drift / velocity)² over the last axis. A drift of rounding size counts as none."""
    rounding = SIMPLE_ERROR * velocities.max()
    ratios = np.where(np.abs(drifts) > rounding, np.inf, 0.0)
    np.divide(drifts, velocities, out=ratios, where=velocities > rounding)
    return length(ratios)


def half_spread(levels: Array) -> Array:
    """(..., m) ascending -> (...): half the distance from the lowest to the highest."""
    return (levels[..., -1] - levels[..., 0]) / 2


def _axes(cluster: Cluster, blocks: Array, zone: Zone) -> tuple[Array, Array]:
    """The axes (points, d, d), and for each the axis whose velocity it takes."""
    frame = zone.frame
    jacobian = cluster.components(blocks).swapaxes(1, 2) @ frame.T
    _, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    axes, copies = right @ frame, np.tile(np.arange(len(frame)), (len(blocks), 1))
    ties = (-np.diff(singular) < TIED * singular[:, :-1]) & (cluster.size > 2)
    for n in np.flatnonzero(ties.any(axis=1)):
        tied = np.union1d(np.flatnonzero(ties[n]), np.flatnonzero(ties[n]) + 1)
        if len(tied) == 3:
            slopes = np.tensordot(axes[n], blocks[n], 1)
            turn = _cubic_axes(cluster.blocks(cluster.components(slopes)))
        else:
            # Column j of these axes is their overlap with lattice vector j.
            overlaps = axes[n, tied].T
            cosine, sine = overlaps[(length(overlaps) > TIED * length(overlaps).max()).argmax()]
            turn = np.array([[cosine, sine], [-sine, cosine]]) / np.hypot(cosine, sine)
            # In a plane with a threefold axis, no second axis at right angles is equivalent.
            copies[n, tied[1]] = tied[0]
        axes[n, tied] = turn @ axes[n, tied]
    return axes, copies


def _cubic_axes(slopes: Array) -> Array:
    """Rows along the cube axes of the quartic form of three traceless matrices."""
    products = slopes[:, None] @ slopes
    quartic = np.einsum("abij,cdji->abcd", products, products).real
    quartic = sum(quartic.transpose(order) for order in itertools.permutations(range(4)))
    # As a map of traceless matrices it has two levels; the double one belongs to diagonal ones.
    basis = [np.diag([1, -1, 0]) / np.sqrt(2), np.diag([1, 1, -2]) / np.sqrt(6)]
    basis += [np.roll([[0, 1, 0], [1, 0, 0], [0, 0, 0]], n, (0, 1)) / np.sqrt(2) for n in range(3)]
    levels, mixing = np.linalg.eigh(np.einsum("mab,abcd,ncd->mn", basis, quartic, basis))
    double = mixing[:, np.argsort(-np.abs(levels - levels.mean()))[:2]]
    return np.linalg.eigh(np.tensordot(double @ [1.0, 0.3719], basis, 1))[1].T
