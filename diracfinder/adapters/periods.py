"""Infers the lattice of a formula from its periods.

Each entry is a sum H_ij(k) = Σ c exp(i k·δ) over bond vectors δ. For a mixture f of the entries,
the matrix A_pq = f(x_p + y_q) has one singular value for each δ, and moving k by a step s
multiplies its terms by exp(i s·δ). So the δ are the eigenvalues of a matrix pencil. The lattice is
what the closed walks along the bonds span.
"""

from collections.abc import Callable

import numpy as np

from diracfinder.arrays import Array, lattice_points, length
from diracfinder.hamiltonian.zone import reduced_basis
from diracfinder.scales import DOUBLE_ERROR, SIMPLE_ERROR

# Sizes of A. Formulas that people type have fewer bond vectors than the last.
PENCILS = 12, 24, 48, 96
# In units of the k over which H turns: the points lie this far apart, so that terms are nearly
# orthogonal, and the step is this short, so that no bond turns by half a period.
SPREAD, STEP = 30.0, 0.05
# Lengths from femtometres to kilometres, in any unit between.
SCALES = 2.0 ** np.arange(-45, 45)
# Periods that need a cell this many times smaller than the shortest walks span are incommensurate.
MOST_DIVISIONS = 100

Matrices = Callable[[Array], Array]  # (points, d) Cartesian k -> (points, n, n)


def inferred_lattice(matrices: Matrices, space: int, like: Array | None = None) -> Array | None:
    """(d, space): the primitive lattice, in the basis nearest `like`; None if H has no periods."""
    rng = np.random.default_rng(0)
    scale = _turning_scale(matrices, rng.uniform(-1, 1, (4, space)))
    for count in PENCILS if scale else ():
        x, y = rng.uniform(-SPREAD, SPREAD, (2, count, space)) * scale
        if (bonds := _bonds(matrices, x, y, STEP * scale)) is not None:
            lattice = _spanned(_closed_walks(*bonds), DOUBLE_ERROR / scale)
            return None if lattice is None else _conventional(lattice, like)
    return None


def _turning_scale(matrices: Matrices, directions: Array) -> float:
    """The k at which H stops growing as a power of k; 0 if it never does."""
    last = 0.0
    for scale in SCALES:
        values = matrices(scale * directions)
        change = np.abs(values - values[0]).max()
        if change < 1.5 * last:
            return scale / 2
        last = change if change > SIMPLE_ERROR * np.abs(values).max() else 0.0
    return 0.0


def _bonds(matrices: Matrices, x: Array, y: Array, step: float) -> tuple[Array, Array] | None:
    """The δ, (bonds, space), and which entries have each, (bonds, n, n); None if too many."""
    count, space = x.shape
    k = (x[:, None] + y).reshape(-1, space)
    values = matrices(k)
    mixture = np.exp(1j * np.arange(values[0].size) ** 1.5)
    mixed = values.reshape(len(k), -1) @ mixture
    left, singular, right = np.linalg.svd(mixed.reshape(count, count))
    if (rank := int((singular > SIMPLE_ERROR * singular[0]).sum())) > count - space:
        return None
    moved = [matrices(k + s).reshape(count, count, -1) @ mixture for s in step * np.eye(space)]
    pencils = left[:, :rank].conj().T @ moved @ right[:rank].conj().T / singular[:rank]
    _, terms = np.linalg.eig(np.tensordot(np.exp(np.arange(space)), pencils, 1))
    vectors = np.angle(np.diagonal(np.linalg.solve(terms, pencils @ terms), 0, 1, 2)).T / step
    # One Gauss-Newton step over the whole spread gives the last digits.
    waves = np.exp(1j * k @ vectors.T)
    design = np.hstack([waves, *(waves * along[:, None] / np.abs(k).max() for along in k.T)])
    fit = np.linalg.lstsq(design, mixed, rcond=None)[0].reshape(1 + space, rank)
    vectors += (fit[1:] / fit[0]).imag.T / np.abs(k).max()
    sizes = np.abs(np.tensordot(np.linalg.pinv(np.exp(1j * k @ vectors.T)), values, 1))
    return vectors, sizes > DOUBLE_ERROR * sizes.max()


def _closed_walks(vectors: Array, entries: Array) -> Array:
    """Each bond, less the bonds of a spanning tree that join its ends."""
    bond, row, column = entries.nonzero()
    positions, placed = np.zeros((entries.shape[1], vectors.shape[1])), [int(n) for n in row[:1]]
    for _ in positions[1:]:
        for n in np.flatnonzero(np.isin(row, placed) & ~np.isin(column, placed))[:1]:
            positions[column[n]] = positions[row[n]] + vectors[bond[n]]
            placed.append(column[n])
            break
        else:
            placed += list(np.setdiff1d(row, placed)[:1])
    return vectors[bond] + positions[row] - positions[column]


def _independent(vectors: Array, tolerance: float) -> Array:
    """The first rows that are independent of those before them."""
    chosen = vectors[:0]
    for vector in vectors:
        if np.linalg.matrix_rank(wider := np.vstack([chosen, vector]), tolerance) > len(chosen):
            chosen = wider
    return chosen


def _spanned(walks: Array, tolerance: float) -> Array | None:
    """A basis of the whole-number combinations of these rows, by Euclid's algorithm."""
    basis, share = _independent(walks[length(walks).argsort()], tolerance), 1.0
    while len(basis) and share * MOST_DIVISIONS > 1:
        counts = walks @ np.linalg.pinv(basis)
        excess = counts - np.rint(counts)
        if length(excess @ basis).max() < tolerance:
            return np.linalg.lstsq(np.rint(counts), walks, rcond=None)[0]
        walk, axis = np.unravel_index(np.abs(excess).argmax(), excess.shape)
        basis[axis], share = excess[walk] @ basis, share * abs(excess[walk, axis])
    return None


def _conventional(lattice: Array, like: Array | None) -> Array:
    """The shortest vectors, toward +x, +y and +z, and right-handed; or those nearest `like`."""
    unit = float(length(lattice).max())
    if like is not None and like.shape == lattice.shape:
        counts = like @ np.linalg.pinv(lattice)
        whole = np.rint(counts / np.abs(counts).max(axis=1, keepdims=True))
        if round(abs(np.linalg.det(whole))) == 1:
            return whole @ lattice
    short = reduced_basis(lattice @ lattice.T) @ lattice
    around = lattice_points((-1.0, 0.0, 1.0), len(lattice)) @ short
    keys = np.round(np.column_stack([-around[:, ::-1], length(around)]) / unit, 6)
    chosen = _independent(around[np.lexsort(keys.T)], DOUBLE_ERROR * unit)
    chosen[np.abs(chosen) < SIMPLE_ERROR * unit] = 0.0
    leading = np.abs(chosen).argmax(axis=1)
    if len(set(leading)) == len(leading):
        chosen = chosen[leading.argsort()]
    if chosen.shape[0] == chosen.shape[1] and np.linalg.det(chosen) < 0:
        chosen[-1] *= -1
    return chosen
