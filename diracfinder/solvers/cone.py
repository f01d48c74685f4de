"""Whether the bands part linearly in every direction from a touching, and how fast."""

import numpy as np

from diracfinder.arrays import Array, lattice_points, length
from diracfinder.hamiltonian.bands import Sample, diagonalize
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.scales import LOCAL, NULL
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.profile import lowest_gaps
from diracfinder.solvers.target import Cluster, Family

# Linearity is tested where the cone would have risen to this many times the tolerance. A partner
# close enough for the gap between them to count as closed bends the cone by half at that height.
TEST_HEIGHT = 2.0
LINEAR_WITHIN = 0.5


def singular_directions(cluster: Cluster, blocks: Array) -> tuple[Array, Array]:
    """Singular values of J (points, d), descending, and their directions (points, d, d) as rows."""
    jacobian = cluster.components(blocks).swapaxes(-1, -2)
    missing = jacobian.shape[-1] - jacobian.shape[-2]
    if missing > 0:
        jacobian = np.pad(jacobian, ((0, 0), (0, missing), (0, 0)))
    _, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    return singular, right


class _LinearModel:
    """The cluster's own k·p Hamiltonian, Σ q_a V_a."""

    def __init__(self, blocks: Array) -> None:
        self.blocks = blocks

    def sample(self, x: Array, rows: slice) -> Sample:
        slopes = np.broadcast_to(self.blocks, (len(x), *self.blocks.shape))
        return diagonalize(
            np.concatenate([np.tensordot(x, self.blocks, 1)[:, None], slopes], 1), rows
        )


def softest_direction(cluster: Cluster, pair: Cluster, blocks: Array) -> tuple[float, Array]:
    """The least slope of the gap at a touching, and its direction. `blocks` is (d, m, m).

    `pair` holds the bands next to the gap. If `cluster` has more, a regular J is not enough:
    some of its bands may stay together along a direction in which the others part.
    """
    (singular,), (right,) = singular_directions(cluster, blocks[None])
    if cluster == pair or singular[-1] <= NULL * singular[0]:
        return float(singular[-1]), right[-1]
    inner = pair.shifted(-cluster.start)
    # Whitening makes a strongly anisotropic cone round, so that a few directions cover it.
    whiten = right / singular[:, None]
    round_blocks = np.tensordot(whiten, blocks, 1)
    trials = lattice_points((-1.0, -0.4, 0.3, 1.0), len(blocks))
    trials /= length(trials)[:, None]
    scales = Scales(1.0, NULL)
    ends = newton(_LinearModel(round_blocks), trials, inner, scales, 0.5, normals=trials).x
    directions = np.vstack([np.vstack([trials, ends]) @ whiten, right])
    directions /= length(directions)[:, None]
    slopes = inner.gap(eigenvalues(np.tensordot(directions, blocks, 1)))
    return float(slopes.min()), directions[slopes.argmin()]


def rises_linearly(
    family: Family, x: Array, slope: Array, direction: Array, cluster: Cluster, scales: Scales
) -> Array:
    """(points,): whether each gap keeps its slope, both ways, until well above `gap_tol`."""
    height = TEST_HEIGHT * scales.gap_tol
    linear = height <= slope * LOCAL / 3
    if linear.any():
        offsets = direction[linear] * (height / slope[linear])[:, None]
        ways, closed = np.array([offsets, -offsets]), scales._replace(gap_tol=height / 4)
        gaps, _ = lowest_gaps(family, x[linear], ways, cluster, closed)
        linear[linear] = (np.abs(gaps / height - 1) < LINEAR_WITHIN).all(axis=0)
    return linear
