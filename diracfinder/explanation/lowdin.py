"""The effective Hamiltonian of the bands that meet, to second order in k and in a parameter.

    h = E + Σ J_a δ_a + Σ Q_ab δ_a δ_b,
    Q_ab = V† (∂a∂b H / 2) V + Σ_far ∂aH |f⟩⟨f| ∂bH / (E - E_f), made Hermitian and symmetric.

With overlaps, H is first replaced by S^-1/2 H S^-1/2, to the same order. A change of basis
exp(i A·δ) adds i [A_a, J_b] to Q and leaves the bands alone. The least Q is taken, so the result
does not depend on the gauge of H.
"""

import numpy as np

from diracfinder.arrays import Array, dagger, length
from diracfinder.hamiltonian.series import hessian_index, unpack
from diracfinder.scales import MARGIN, SIMPLE_ERROR
from diracfinder.solvers.newton import Scales
from diracfinder.solvers.target import Cluster

# Above this many orbitals, the dense derivatives of H take more than 500 MB.
MOST_ORBITALS = 1_500


def expansion_of(
    matrices: Array,
    overlaps: Array | None,
    cluster: Cluster,
    scales: Scales,
    steps: Array,
    spatial: int,
    is_cone: bool = False,
) -> Array:
    """(1 + D, 1 + D, m, m): Hermitian c, with h = Σ c_ab y_a y_b for y = (1, δ).

    `matrices` and `overlaps` are H and S with their derivatives in x, as in `derivative_orders`.
    Row a of `steps` is the change of x for a unit δ_a. The first `spatial` x are those of k.
    """
    from scipy.linalg import eigh

    size, rows = steps.shape[1], cluster.rows
    energies, vectors = eigh(matrices[0], None if overlaps is None else overlaps[0])
    bras = dagger(vectors[:, rows] if overlaps is None else vectors)
    first, second = _taylor(bras @ matrices[1:] @ vectors, size)
    if overlaps is not None:
        turn, bend = (-part / 2 for part in _taylor(bras @ overlaps[1:] @ vectors, size))
        bend = bend + 1.5 * turn[:, None] @ turn
        second = (
            second + 2 * bend * energies + turn[:, None] @ (2 * first + energies[:, None] * turn)
        )
        first = first + turn * energies + energies[:, None] * turn
        first, second = first[:, rows], second[:, :, rows]
    apart = energies[rows, None] - energies
    apart[:, rows] = np.inf
    second = second[..., rows] + (first / apart)[:, None] @ dagger(first)
    second = (second + dagger(second)) / 2
    first, levels = first[..., rows], energies[rows]
    is_touching = np.diff(levels).max() <= scales.gap_tol
    if is_touching and not is_cone:  # what is left of a zero slope is the error of the place
        left, singular, right = np.linalg.svd(
            cluster.components(first[:spatial]), full_matrices=False
        )
        flat = singular**2 <= MARGIN * scales.gap_tol * scales.width
        first[:spatial] -= cluster.blocks((left * singular * flat) @ right)
    first = np.tensordot(steps, first, 1)
    second = np.einsum("ax,by,xymn->abmn", steps, steps, (second + second.swapaxes(0, 1)) / 2)
    terms = np.zeros((1 + len(steps),) * 2 + first.shape[1:], complex)
    terms[0, 0] = np.diag(0 * levels + levels.mean() if is_touching else levels)
    terms[0, 1:] = terms[1:, 0] = first / 2
    terms[1:, 1:] = _least(first, second, len(steps) - size + spatial) if is_touching else second
    sizes = np.r_[0, length(steps)]
    is_rounding = np.abs(terms).max(axis=(2, 3)) < SIMPLE_ERROR * scales.width * np.outer(
        sizes, sizes
    )
    terms[is_rounding] = 0
    return terms


def _taylor(derivatives: Array, size: int) -> tuple[Array, Array]:
    return derivatives[:size], derivatives[size:][hessian_index(size)] / 2


def _least(first: Array, second: Array, spatial: int) -> Array:
    """Q, less all that a change of basis can remove. A parameter counts in units of the slopes."""
    count, size = first.shape[:2]
    slopes = np.linalg.norm(first, axis=(1, 2))
    units = np.where(
        (np.arange(count) < spatial) | (slopes == 0),
        1,
        length(slopes[:spatial]) / (slopes + 1e-300),
    )
    units = np.where(units > 0, units, 1)
    weights = np.outer(units, units)[:, :, None, None]
    basis = unpack(np.eye(size**2).reshape(-1, size, size))[:, None]
    scaled = first * units[:, None, None]
    changes = np.einsum("ab,gcmn->agbcmn", np.eye(count), 1j * (basis @ scaled - scaled @ basis))
    changes = (changes + changes.swapaxes(2, 3)).reshape(count * size**2, -1)
    target = (second * weights).ravel()
    # Along a soft direction the change of basis would be so fast as to spoil the third order.
    best = np.linalg.lstsq(
        (changes.real + changes.imag).T, target.real + target.imag, rcond=MARGIN**-2
    )[0]
    return second - (best @ changes).reshape(second.shape) / weights
