"""A rigorous lower bound on a gap over a whole cell.

Split the space at the centre into any N-dimensional subspace P and its complement Q. By the
min-max principle, at every k

    E_N ≥ λ_min(Q† H Q)   and   E_(N-1) ≤ λ_max(P† H P).

Write H(centre + δ) = H + δ·∇H + remainder. Each pair of cells ±R adds z t(R) + h.c. to the
remainder, with |z| ≤ (2π R·δ)² / 2, and that lies between ∓|z| (|t| + |t†|), where |t| is the
matrix absolute value. So the remainder lies between -B and B for one positive matrix B. The
difference λ_min(Q†(H + δ·∇H - B)Q) - λ_max(P†(H + δ·∇H + B)P) is concave in δ, so it is lowest
at a corner. Nothing here is sampled, and nothing assumes that the bands are isolated. In a box, z
is the like remainder of a power of k.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import EPSILON, Array, dagger, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import corner_signs
from diracfinder.hamiltonian.eigen import eigensystem, eigenvalues
from diracfinder.hamiltonian.series import FourierSeries
from diracfinder.solvers.linear_model import LinearModel
from diracfinder.solvers.target import Cluster

# Assembly, change of basis and eigenvalues each err by a modest multiple of n ε ‖H‖, and each
# phase by ε |2π k·R|. This multiple of their sum is subtracted.
ROUNDING_MARGIN = 50 * EPSILON


class Remainder(NamedTuple):
    """What the linear model of H leaves out, over a cell of the first grid."""

    matrix: Array  # B, (n, n); empty for a large model, which uses `norm` alone
    norm: float  # a bound on ‖H(centre + δ) - H(centre)‖
    rounding: float

    @classmethod
    def of(cls, series: FourierSeries, half: Array, with_matrix: bool) -> "Remainder":
        """For cells with these half sides."""
        angles, bending = series.changes(half)
        norms = 2 * series.norm_bounds()
        matrix = np.zeros((0, 0))
        if with_matrix:
            left, singular, right = np.linalg.svd(series.blocks())
            weights = (singular * bending[:, None])[:, None]
            matrix = ((left * weights) @ dagger(left) + (dagger(right) * weights) @ right).sum(0)
        digits = series.size + 4 * np.pi * np.abs(series.cells).sum(axis=1)
        return cls(matrix, float(norms @ angles), ROUNDING_MARGIN * float(norms @ digits))

    def at_depth(self, depth: int) -> "Remainder":
        """The same for cells halved this many times."""
        return self._replace(matrix=self.matrix * 0.25**depth, norm=self.norm * 0.5**depth)


class Bounds(NamedTuple):
    """One row for each cell."""

    gap: Array  # a lower bound
    ceiling: Array  # an upper bound on the band below the gap
    floor: Array  # a lower bound on the band above it
    step: Array  # (cells, d): the iteration's step from the centre, in half cells


def bound_cells(
    bands: Bands, centres: Array, half: Array, cluster: Cluster, remainder: Remainder
) -> Bounds:
    """Bounds that hold everywhere in the boxes centre ± half."""
    if not remainder.matrix.size:
        return _by_weyl(bands, centres, half, cluster, remainder)
    series, split, signs = bands.series, cluster.split, corner_signs(bands.dimension)
    bands.diagonalizations += len(centres)
    matrices = series.sums(centres, series.value_and_gradient)
    matrices[:, 1:] *= half[:, None, None]
    # NumPy's own solver lets threads share the work, which gains more here than the staged one.
    energies, basis = eigensystem(matrices[:, 0], staged=False)
    own = basis[:, :, cluster.rows]
    blocks = dagger(own)[:, None] @ matrices[:, 1:] @ own[:, None]
    model = LinearModel.of(cluster.target(energies), cluster.components(blocks).swapaxes(1, 2))

    # In a narrow trough the eigenvectors turn within the cell, and those of the trough floor
    # give the better bound. Any choice is valid, so the linear model may make it.
    excess = model.excess()
    floor_target = model.residual + (model.left @ excess[:, :, None])[..., 0]
    below = split - cluster.start
    gradient = (blocks[:, :, below, below] - blocks[:, :, below - 1, below - 1]).real
    by_tangent = cluster.gap(energies) - np.abs(gradient).sum(axis=1)
    if (turned := length(floor_target) > np.maximum(by_tangent, 0)).any():
        rotation = eigensystem(cluster.blocks(floor_target[turned]))[1]
        basis[turned, :, cluster.rows] = own[turned] @ rotation

    # The two bands beside the gap alone cap the bound, which spares most hopeless cells the rest.
    edge = basis[:, :, split - 1 : split + 1]
    allowance = (edge.conj() * (remainder.matrix @ edge)).real.sum(axis=(1, 2))
    hopeful = np.maximum(by_tangent, length(floor_target)) > allowance
    ceiling = energies[:, split - 1] + remainder.norm + remainder.rounding
    floor = energies[:, split] - remainder.norm - remainder.rounding
    gap = floor - ceiling
    if (tried := np.flatnonzero(hopeful)).size:
        extremes = []
        for side, sense in ((basis[tried, :, :split], 1), (basis[tried, :, split:], -1)):
            shifted = matrices[tried]
            shifted[:, 0] += sense * remainder.matrix
            projected = dagger(side)[:, None] @ shifted @ side[:, None]
            corners = projected[:, :1] + np.einsum("cd,pdij->pcij", signs, projected[:, 1:])
            extremes.append(eigenvalues(corners)[..., -1 if sense > 0 else 0])
        top, bottom = extremes
        gap[tried] = np.maximum(gap[tried], (bottom - top).min(axis=1) - 2 * remainder.rounding)
        ceiling[tried] = np.minimum(ceiling[tried], top.max(axis=1) + remainder.rounding)
        floor[tried] = np.maximum(floor[tried], bottom.min(axis=1) - remainder.rounding)
    return Bounds(gap, ceiling, floor, model.step(allowance / 8))


def _by_weyl(
    bands: Bands, centres: Array, half: Array, cluster: Cluster, remainder: Remainder
) -> Bounds:
    """With only a window of the bands at hand, Weyl's inequality must do."""
    energies, _, slopes = bands.sample(centres, cluster.rows)
    ceiling = energies[:, cluster.split - 1] + remainder.norm + remainder.rounding
    floor = energies[:, cluster.split] - remainder.norm - remainder.rounding
    model = LinearModel.of(cluster.target(energies), cluster.jacobian(slopes) * half)
    return Bounds(floor - ceiling, ceiling, floor, model.step(model.singular[:, 0] / 100))
