"""Solves for touchings at which J loses rank, with quadratic convergence.

There the plain iteration slows down, and finds only half the digits. Let J have r stiff directions.
With N its other right singular vectors, and P the projector off its r left ones, the place sought
has F = 0 and P J N = 0. The derivative of the second equation is P Q N, so Gauss-Newton applies.

This one system gives a crossing of lines, the axis of a quadratic line and, when x ends with
parameters and N is taken among the directions of k alone, a merging of points.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.solvers.newton import (
    IN_NOISE,
    NULL_SLOPE,
    PATIENCE,
    PROGRESS,
    ROUNDING,
    Scales,
    newton,
)
from diracfinder.solvers.target import BandFamily, Cluster, Expansion, Family, expand

# The length that gives P J N the units of F. Where noise makes the two equations disagree, the
# second wins for as long as the gap stays closed over less than this.
WEIGHT = 0.02
# A cubic touching converges by a constant factor only; this many steps then reach rounding.
MAX_STEPS = 40
# A step this short, in coordinates where H varies over 1, ends a run.
FINAL_STEP = 1e-13
# A direction is soft if its slope squared is below this many times gap_tol × its curvature. Two
# touchings with no open gap between them have a factor below 2.
SOFT = 10.0


class Solved(NamedTuple):
    """The best point of each run."""

    x: Array  # (runs, D)
    energies: Array
    jacobian: Array
    curvature: Array
    error: Array  # (runs, D): how far rounding and the residual could move each coordinate


def solve_singular(
    family: Family,
    starts: Array,
    cluster: Cluster,
    scales: Scales,
    stiff: int,
    max_step: float | Array,
    *,
    normals: Array | None = None,
    spatial: int | None = None,
    precision: float | Array = FINAL_STEP,
) -> Solved:
    """From each start, find where J has only `stiff` directions among its first `spatial` ones.

    With `normals`, each run stays in the plane across its own. A step below `precision` ends it.
    """
    count = len(starts)
    limit, enough = np.zeros(count) + max_step, np.zeros(count) + precision
    best, failures = np.full(count, np.inf), np.zeros(count, int)
    active, x, solved = np.arange(count), starts, None
    for _ in range(MAX_STEPS):
        here = expand(family, x, cluster)
        matrix, residual = _equations(here, stiff, spatial or starts.shape[1])
        if normals is not None:
            across = normals[active]
            matrix = matrix - (matrix @ across[:, :, None]) * across[:, None]
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        size, floor = length(residual), NULL_SLOPE * scales.width
        spread = length((right / np.maximum(singular, floor)[:, :, None]).swapaxes(1, 2))
        state = Solved(
            x, here.energies, *here[2:], spread * (size + ROUNDING * scales.width)[:, None]
        )
        solved = solved or Solved(*(field.copy() for field in state))
        better = size < best[active]
        for kept, new in zip(solved, state, strict=True):
            kept[active[better]] = new[better]
        stalled = size > (1 - PROGRESS) * best[active]
        failures[active] = (failures[active] + 1) * stalled
        best[active] = np.minimum(best[active], size)
        limit[active[stalled]] /= 2
        along = -(residual[:, None] @ left)[:, 0] / np.where(singular > floor, singular, np.inf)
        room = limit[active, None]
        move = (np.clip(along, -room, room)[:, None] @ right)[:, 0]
        going = (length(move) > enough[active]) & (failures[active] < PATIENCE)
        going &= size > ROUNDING * scales.width * WEIGHT
        going &= length(residual + (matrix @ move[:, :, None])[..., 0]) < (1 - IN_NOISE) * size
        if not going.any():
            break
        active, x = active[going], (x + move)[going]
    assert solved is not None
    return solved


def _equations(here: Expansion, stiff: int, spatial: int) -> tuple[Array, Array]:
    """The matrix (runs, equations, D) and the residual (runs, equations)."""
    count, _, size = here.jacobian.shape
    slopes, bending = soft_parts(here.jacobian, here.curvature, stiff, spatial)
    matrix = np.concatenate([here.jacobian, WEIGHT * bending.reshape(count, -1, size)], axis=1)
    return matrix, np.concatenate([here.target, WEIGHT * slopes.reshape(count, -1)], axis=1)


def soft_parts(jacobian: Array, curvature: Array, stiff: int, spatial: int) -> tuple[Array, Array]:
    """P J N, (points, m², soft), and its derivative P Q N, (points, m², soft, D)."""
    left, singular, right = np.linalg.svd(jacobian[:, :, :spatial], full_matrices=False)
    bending = right[:, None, stiff:] @ curvature[:, :, :spatial]
    flat, kept = bending.reshape(*bending.shape[:2], -1), left[:, :, :stiff]
    flat = flat - kept @ (kept.swapaxes(1, 2) @ flat)
    return left[:, :, stiff:] * singular[:, None, stiff:], flat.reshape(bending.shape)


def stiff_count(jacobian: Array, curvature: Array, gap_tol: float, spatial: int) -> Array:
    """(points,): along how many of the first `spatial` directions the gap opens linearly."""
    jacobian, curvature = jacobian[:, :, :spatial], curvature[:, :, :spatial, :spatial]
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    turned = right[:, None] @ curvature @ right[:, None].swapaxes(2, 3)
    counts = np.zeros(len(jacobian), int)
    for stiff in range(singular.shape[1]):
        bending = turned[:, :, stiff:, stiff:].reshape(*turned.shape[:2], -1)
        bending = bending - left[:, :, :stiff] @ (left[:, :, :stiff].swapaxes(1, 2) @ bending)
        # The last term stands for higher orders, where Q vanishes too.
        least = SOFT * gap_tol * (length(bending.reshape(len(counts), -1)) + gap_tol / WEIGHT**2)
        counts += (counts == stiff) & (singular[:, stiff] ** 2 > least)
    return counts


def widen(
    family: BandFamily, x: Array, energies: Array, cluster: Cluster, scales: Scales, radius: float
) -> tuple[Cluster, Array]:
    """The cluster with every band that meets it within `radius` of x, and the iterates to there.

    Each band that could come that near is tried, by the iteration on the wider cluster. That has
    one best point, where noise leaves the narrower cluster many.
    """
    history = x[None]
    could_join = scales.gap_tol + 2 * np.pi * scales.width * radius
    while (nearest := float(cluster.isolation(energies))) <= could_join:
        wider = cluster.widened(energies, max(1.001 * nearest, scales.gap_tol))
        family.check_holds(wider.start, wider.stop)
        run = newton(family, history[-1:], wider, scales, radius)
        if (
            wider.splitting(run.energies[0]) <= scales.gap_tol
            and length(run.x[0] - x) <= 2 * radius
        ):
            history, energies = np.vstack([history[:-1], run.iterates(0)]), run.energies[0]
        elif wider.splitting(energies) > scales.gap_tol:
            break
        cluster = wider
    return cluster, history
