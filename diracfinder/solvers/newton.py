"""The iteration x -> x - pinv(J) F, on many starting points at once.

With J square and regular this is the step of Berkolaiko and Parulekar, and converges
quadratically. At a degenerate point the pseudoinverse still converges, linearly. See target.py.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from diracfinder.arrays import EPSILON, Array, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.single_precision import RoughBands, is_tolerated, rough
from diracfinder.solvers.target import Cluster, Family, inner_sample

# Linear convergence halves the error with each step, or less at a flat touching; this many
# steps reach rounding from anywhere in the basin.
MAX_STEPS = 70
# Eigenvalues carry a few units of rounding, relative to the spectral width.
ROUNDING = 2 * EPSILON
# A singular value below this share of the width is rounding, and gives no direction.
NULL_SLOPE = 1e3 * EPSILON
# After a step this short the quadratic error is far below rounding, so it ends the run.
FINAL_STEP = 1e-12
# A step is progress if it takes this share off the residual. Following a curved valley raises
# the residual for a step or two, so a run ends only after several steps without progress.
PROGRESS = 0.1
PATIENCE = 3
# Directions with less than this share of the largest slope run along a valley. After a step without
# progress they wait, so that the next one returns to the valley's floor.
VALLEY = 1e-3
# Where noise leaves no zero, a run has arrived once a step would take less than this share off the
# residual. It is then within a seventh of the noise's blur of the best place.
IN_NOISE = 1e-2

Own = TypeVar("Own", bound=Family)


class Scales(NamedTuple):
    """The energies against which the iteration judges."""

    width: float  # of the spectrum
    gap_tol: float  # gaps up to this count as closed


class Runs(NamedTuple):
    """Where each run ended. `history` has the iterates up to there, and NaN after."""

    x: Array  # (runs, d)
    energies: Array  # (runs, bands)
    vectors: Array  # (runs, n, m): the cluster's eigenvectors
    blocks: Array  # (runs, d, m, m): the cluster's block of dH/dx
    history: Array  # (runs, steps, d)

    def take(self, index: Array | slice) -> "Runs":
        """Some of the runs."""
        return Runs(*(field[index] for field in self))

    def iterates(self, run: int | np.integer) -> Array:
        """(steps + 1, d): one run's history."""
        return self.history[run][~np.isnan(self.history[run, :, 0])]


def rough_if_tolerated(family: Own, scales: Scales) -> Own | Bands | RoughBands:
    """The quickest form of the family that can still tell which gaps are closed."""
    if isinstance(family, Bands) and is_tolerated(scales.gap_tol, scales.width):
        return rough(family)
    return family


def newton(
    family: Family,
    starts: Array,
    cluster: Cluster,
    scales: Scales,
    max_step: float | Array,
    *,
    normals: Array | None = None,
    polish: bool = True,
    max_steps: int = MAX_STEPS,
    rank: int | None = None,
    leash: Array | None = None,
) -> Runs:
    """Iterate from each row of `starts`, and return the best point of each run.

    No step goes farther than `max_step` along any singular direction of J. With `normals`, unit
    vectors of shape (runs, d), each run stays in the plane across its own. Without `polish`,
    a run stops once its gap is closed, or once the linear model leaves little to gain, and rough
    bands serve if they can. With `rank`, only that many of the stiffest directions are used:
    beside a surface, J has others that vanish on it and would lead along it. A run that
    would go farther than its `leash` from its start is given up, and gets NaN for its energies.
    """
    family = family if polish else rough_if_tolerated(family, scales)
    count, dimension = starts.shape
    history = np.full((count, max_steps + 1, dimension), np.nan)
    best_residual, best_step = np.full(count, np.inf), np.zeros(count, int)
    failures, stale = np.zeros(count, int), np.zeros(count, bool)
    limit = np.zeros((count, 1)) + np.reshape(max_step, (-1, 1))
    active, x = np.arange(count), starts
    for step in range(max_steps + 1):
        sample = inner_sample(family, x, cluster)
        own = sample.slopes
        if step == 0:
            energies, vectors, blocks = sample.energies.copy(), sample.vectors.copy(), own.copy()
        history[active, step] = x
        target = cluster.target(sample.energies)
        residual, before = length(target), best_residual[active]
        better = residual < before
        improved = active[better]
        best_residual[improved], best_step[improved] = residual[better], step
        energies[improved], blocks[improved] = sample.energies[better], own[better]
        vectors[improved] = sample.vectors[better]
        closed = cluster.gap(sample.energies) <= scales.gap_tol
        if not polish and closed.all():
            break
        stalled = residual > (1 - PROGRESS) * before
        failures[active] = (failures[active] + 1) * stalled

        jacobian = cluster.components(own).swapaxes(1, 2)
        if normals is not None:
            across = normals[active]
            jacobian = jacobian - (jacobian @ across[:, :, None]) * across[:, None]
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        singular[singular <= NULL_SLOPE * scales.width] = np.inf
        if rank is not None:
            singular[:, rank:] = np.inf
        along = -(target[:, None] @ left)[:, 0] / singular
        room = limit[active]
        if stalled.any():
            waiting = stalled[:, None] & (singular < VALLEY * singular[:, :1])
            along[waiting] = 0
            # Leaving the floor of a curved valley is no sign that the step was too long.
            too_long = stalled & (~waiting.any(axis=1) | (failures[active] > 1))
            limit[active[too_long]] /= 2
        # Once the gap is closed, a distant zero along a soft direction is noise: stay put.
        along = np.where(np.abs(along) > room, np.copysign(room, along) * ~closed[:, None], along)
        move = (along[:, None] @ right)[:, 0]
        distance = length(move)

        arrived = distance <= np.where(closed, FINAL_STEP, EPSILON)
        finished = arrived & better & closed & polish
        if finished.any():
            history[active[finished], step] += move[finished]
            stale[active[finished & (residual > 10 * ROUNDING * scales.width)]] = True
        remaining = length(target + (jacobian @ move[:, :, None])[..., 0])
        arrived |= remaining > (1 - (IN_NOISE if polish else PROGRESS)) * residual
        if not polish:
            arrived |= closed
        at_rounding = residual <= ROUNDING * scales.width * np.where(stalled, 1e2, 1)
        going = ~(arrived | at_rounding) & (failures[active] < PATIENCE)
        x = x + move
        if leash is not None:
            astray = going & (length(x - starts[active]) > leash[active])
            energies[active[astray]], going = np.nan, going & ~astray
        if not going.any():
            break
        active, x = active[going], x[going]
    history[np.arange(max_steps + 1) > best_step[:, None]] = np.nan
    x = history[np.arange(count), best_step]
    if stale.any():  # so that the gap and the slopes reported are those at x
        energies[stale], vectors[stale], blocks[stale] = inner_sample(family, x[stale], cluster)
    return Runs(x, energies, vectors, blocks, history)
