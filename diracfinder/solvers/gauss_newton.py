"""Damped Gauss-Newton steps x -> x - A⁺ r, for many starting points at once.

r(x) is the residual of a system of equations, in units of energy, A = dr/dx, and A⁺ is the
pseudoinverse. With A = L diag(s) R, the step along row n of R is -(Lₙ·r) / sₙ, cut to the trust
radius. A regular root is reached quadratically, and a singular one linearly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import EPSILON, Array, length
from diracfinder.scales import FINAL_STEP, MARGIN, MAX_STEPS, NULL, ROUNDING
from diracfinder.solvers.svd import thin_svd

# A step is progress if it takes this share off the residual. Following a curved trough raises
# the residual for a step or two, so a run ends only after several steps without progress.
PROGRESS, PATIENCE = 0.1, 3
# Directions with less than this share of the largest slope run along a trough. After a step without
# progress they wait, so that the next one returns to its floor.
TROUGH = 1e-3

# Tells which of the runs with these indices can find nothing that is wanted. The other arrays are
# (runs, d): where they are, their next moves, and their moves to where they seem to be bound, which
# are zero if that is not known.
Abandon = Callable[[Array, Array, Array, Array], Array]


class Linearised(NamedTuple):
    """A system of equations at some points."""

    residual: Array  # (points, equations): r
    matrix: Array  # (points, equations, D): A
    solved: Array  # (points,) bool: r is within the system's own tolerance
    state: tuple[Array, ...]  # whatever the caller wants of the best point of each run


class Solution(NamedTuple):
    """The best point of each run."""

    x: Array  # (runs, D)
    state: tuple[Array, ...]
    history: Array  # (runs, steps, D): the iterates up to there, and NaN after
    strayed: Array  # (runs,) bool: given up
    unseen: Array  # (runs, D): the last step, if `state` is that before it


def gauss_newton(
    system: Callable[[Array], Linearised],
    starts: Array,
    width: float,
    max_step: float | Array,
    *,
    normals: Array | None = None,
    polish: bool = True,
    max_steps: int = MAX_STEPS,
    rank: int | None = None,
    abandon: Abandon | None = None,
    precision: float | Array = EPSILON,
    foresee: float = 0.0,
) -> Solution:
    """Iterate from each row of `starts`. `width` is the scale of the residual.

    max_step: the trust radius along each singular direction. It halves when a step fails.
    normals: unit vectors (runs, D); each run stays in the plane across its own.
    polish: go on to rounding. If not, stop once solved, or once little is left to gain.
    rank: use only this many singular values. Beside a surface, the others lead along it.
    abandon: says which runs to give up.
    precision: a step this short ends a run.
    foresee: end with a step, and do not look there, if its quadratic error is clearly below this.
    """
    count, dimension = starts.shape
    history = np.full((count, max_steps + 1, dimension), np.nan)
    best_step, stale, strayed = np.zeros(count, int), np.zeros(count, bool), np.zeros(count, bool)
    # These have one row for each run that is still going.
    active, x, least, failures = np.arange(count), starts, np.full(count, np.inf), best_step.copy()
    limit, shortest = np.zeros(count) + max_step, np.zeros(count) + precision
    unseen, last_size = np.zeros(starts.shape), np.zeros(count)
    enough = 1 - (PROGRESS / MARGIN if polish else PROGRESS)
    for step in range(max_steps + 1):
        target, matrix, solved, state = system(x)
        history[active, step], residual = x, length(target)
        better, stalled = residual < least, residual > (1 - PROGRESS) * least
        least, any_stalled = np.minimum(residual, least), np.count_nonzero(stalled)
        if step == 0 or (len(x) == count and not any_stalled):
            best, best_step[:] = state, step
        else:
            best_step[improved := active[better]] = step
            for kept, part in zip(best, state, strict=True):
                kept[improved] = part[better]
        if not polish and np.count_nonzero(solved) == len(x):
            break
        failures = (failures + 1) * stalled
        if normals is not None:
            matrix = matrix - (matrix @ normals[:, :, None]) * normals[:, None]
        left, singular, right = thin_svd(matrix)
        singular[singular <= NULL * width] = np.inf
        if rank is not None:
            singular[:, rank:] = np.inf
        along, room = (target[:, None] @ left)[:, 0] / -singular, limit[:, None]
        going = residual > ROUNDING * width
        if any_stalled:
            waiting = stalled[:, None] & (singular < TROUGH * singular[:, :1])
            along[waiting] = 0
            # Leaving the floor of a curved trough is no sign that the step was too long.
            limit = limit / (1 + (stalled & (~waiting.any(axis=1) | (failures > 1))))
            going = residual > ROUNDING * width * np.where(stalled, MARGIN**2, 1)
            going &= failures < PATIENCE
        if np.count_nonzero(is_cut := np.abs(along) > room):
            # Once solved, a distant zero along a nearly null direction is noise: stay put.
            along = np.where(is_cut, np.copysign(room, along) * ~solved[:, None], along)
        move = (along[:, None] @ right)[:, 0]
        arrived = (size := length(move)) <= np.where(solved, FINAL_STEP, shortest)
        if not polish:
            arrived |= solved
        elif np.count_nonzero(finished := arrived & better & solved):
            history[active[finished], step] += move[finished]
            stale[active[finished & (residual > MARGIN * ROUNDING * width)]] = True
        # Where noise leaves no zero, a run has arrived once a step would gain next to nothing.
        going &= length(target + (matrix @ move[:, :, None])[..., 0]) <= enough * residual
        going &= ~arrived
        if foresee and step:
            # The error of the last step was at most this residual, and goes as the step squared.
            is_plain = going & ~stalled & ~is_cut.any(axis=1)
            is_last = is_plain & (MARGIN**2 * residual * size**2 < foresee * last_size**2)
            unseen[active[is_last]] = move[is_last]
            going ^= is_last
        if abandon:
            to_root = move * ~is_cut.any(axis=1, keepdims=True)
            strayed[active] = is_lost = going & abandon(active, x, move, to_root)
            going ^= is_lost
        x, last_size = x + move, size
        if not (left_going := np.count_nonzero(going)):
            break
        if left_going < len(x):
            active, x, least, last_size = active[going], x[going], least[going], size[going]
            failures, limit, shortest = failures[going], limit[going], shortest[going]
            normals = None if normals is None else normals[going]
    history[np.arange(max_steps + 1) > best_step[:, None]] = np.nan
    x = history[np.arange(count), best_step]
    if stale.any():  # so that the state is that at x
        for kept, part in zip(best, system(x[stale]).state, strict=True):
            kept[stale] = part
    return Solution(x + unseen, best, history, strayed, unseen)


def straying(starts: Array, within: Array | float) -> Abandon:
    """Gives up the runs that would go farther than this from their starts."""
    limits = np.zeros(len(starts)) + within
    return lambda runs, x, move, _: length(x + move - starts[runs]) > limits[runs]
