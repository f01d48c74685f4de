"""Singular values of many matrices that have two or three columns each.

LAPACK takes them one at a time, for some microseconds each. Rotating pairs of columns until they
are orthogonal (Hestenes) serves all of them at once, and keeps the digits of small singular values.
"""

import itertools

import numpy as np

from diracfinder.arrays import Array
from diracfinder.scales import CORRECTOR_STEPS, DOUBLE_ERROR, ROUNDING

# From this many matrices on, by their number of columns, the rotations are the quicker.
MANY = {2: 60, 3: 300}
_TINY = np.finfo(float).tiny


def thin_svd(matrices: Array) -> tuple[Array, Array, Array]:
    """`numpy.linalg.svd` of (points, rows, columns), without full matrices.

    The left vector of a singular value that is mere rounding may be zero.
    """
    count, rows, size = matrices.shape
    if count < MANY.get(size, np.inf) or rows < size:
        return np.linalg.svd(matrices, full_matrices=False)
    # Each column carries the row of the right vectors that makes it. The points go last.
    columns = np.empty((size, rows + size, count))
    columns[:, :rows], columns[:, rows:] = matrices.T, np.eye(size)[:, :, None]
    own = columns[:, :rows]
    floor = ROUNDING**2 * np.einsum("crp,crp->p", own, own)
    for _ in range(CORRECTOR_STEPS):
        pairs = itertools.combinations(columns, 2)
        # The angles fall quadratically, so after these the next would be rounding.
        if max([_rotate(*pair, rows, floor) for pair in pairs]) < DOUBLE_ERROR:
            break
    squares = np.einsum("crp,crp->cp", own, own)
    singular = np.sqrt(squares)
    own *= ((squares > floor) / (singular + _TINY))[:, None]
    point, order = np.arange(count)[:, None], (-singular.T).argsort(axis=1, kind="stable")
    ranked = columns[order, :, point]
    return ranked[..., :rows].swapaxes(1, 2), singular[order, point], ranked[..., rows:]


def _rotate(first: Array, second: Array, rows: int, floor: Array) -> float:
    """Make two columns orthogonal, in place. Returns the largest cosine that they had."""
    a, b = first[:rows], second[:rows]
    aa, bb, ab = (np.einsum("rp,rp->p", *pair) for pair in ((a, a), (b, b), (a, b)))
    half = (bb - aa) / 2
    tangent = ab / (half + np.copysign(np.hypot(half, ab) + _TINY, half))
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    moved = tangent * first
    first -= tangent * second
    second += moved
    first *= cosine
    second *= cosine
    is_real = np.minimum(aa, bb) > floor
    return float((is_real * np.abs(ab) / (np.sqrt(aa) * np.sqrt(bb) + _TINY)).max())
