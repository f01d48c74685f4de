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

# A step is progress if it takes this share off the residual. Following a curved trough raises
# the residual for a step or two, so a run ends only after several steps without progress.
PROGRESS, PATIENCE = 0.1, 3
# Directions with less than this share of the largest slope run along a trough. After a step without
# progress they wait, so that the next one returns to its floor.
TROUGH = 1e-3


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
    strayed: Array  # (runs,) bool: given up, since it left `within`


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
    within: Array | None = None,
    precision: float | Array = EPSILON,
) -> Solution:
    """Iterate from each row of `starts`. `width` is the scale of the residual.

    max_step: the trust radius along each singular direction. It halves when a step fails.
    normals: unit vectors (runs, D); each run stays in the plane across its own.
    polish: go on to rounding. If not, stop once solved, or once little is left to gain.
    rank: use only this many singular values. Beside a surface, the others lead along it.
    within: give up a run that would go farther than this from its start.
    precision: a step this short ends a run.
    """
    count, dimension = starts.shape
    history = np.full((count, max_steps + 1, dimension), np.nan)
    best_residual, best_step = np.full(count, np.inf), np.zeros(count, int)
    failures, stale, strayed = np.zeros(count, int), np.zeros(count, bool), np.zeros(count, bool)
    limit, shortest = (
        np.zeros((count, 1)) + np.reshape(max_step, (-1, 1)),
        np.zeros(count) + precision,
    )
    active, x = np.arange(count), starts
    for step in range(max_steps + 1):
        target, matrix, solved, state = system(x)
        if step == 0:
            best = tuple(part.copy() for part in state)
        history[active, step] = x
        residual, before = length(target), best_residual[active]
        better = residual < before
        improved = active[better]
        best_residual[improved], best_step[improved] = residual[better], step
        for kept, part in zip(best, state, strict=True):
            kept[improved] = part[better]
        if not polish and solved.all():
            break
        stalled = residual > (1 - PROGRESS) * before
        failures[active] = (failures[active] + 1) * stalled

        if normals is not None:
            across = normals[active]
            matrix = matrix - (matrix @ across[:, :, None]) * across[:, None]
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        singular[singular <= NULL * width] = np.inf
        if rank is not None:
            singular[:, rank:] = np.inf
        along = -(target[:, None] @ left)[:, 0] / singular
        room = limit[active]
        if stalled.any():
            waiting = stalled[:, None] & (singular < TROUGH * singular[:, :1])
            along[waiting] = 0
            # Leaving the floor of a curved trough is no sign that the step was too long.
            too_long = stalled & (~waiting.any(axis=1) | (failures[active] > 1))
            limit[active[too_long]] /= 2
        # Once solved, a distant zero along a nearly null direction is noise: stay put.
        along = np.where(np.abs(along) > room, np.copysign(room, along) * ~solved[:, None], along)
        move = (along[:, None] @ right)[:, 0]

        arrived = length(move) <= np.where(solved, FINAL_STEP, shortest[active])
        finished = arrived & better & solved & polish
        if finished.any():
            history[active[finished], step] += move[finished]
            stale[active[finished & (residual > MARGIN * ROUNDING * width)]] = True
        # Where noise leaves no zero, a run has arrived once a step would gain next to nothing.
        remaining = length(target + (matrix @ move[:, :, None])[..., 0])
        arrived |= remaining > (1 - (PROGRESS / MARGIN if polish else PROGRESS)) * residual
        if not polish:
            arrived |= solved
        at_rounding = residual <= ROUNDING * width * np.where(stalled, MARGIN**2, 1)
        going = ~(arrived | at_rounding) & (failures[active] < PATIENCE)
        x = x + move
        if within is not None:
            strayed[active] = going & (length(x - starts[active]) > within[active])
            going &= ~strayed[active]
        if not going.any():
            break
        active, x = active[going], x[going]

    history[np.arange(max_steps + 1) > best_step[:, None]] = np.nan
    x = history[np.arange(count), best_step]
    if stale.any():  # so that the state is that at x
        for kept, part in zip(best, system(x[stale]).state, strict=True):
            kept[stale] = part
    return Solution(x, best, history, strayed)
