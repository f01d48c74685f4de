"""Deflation: solves for touchings at which J loses rank, with quadratic convergence.

There the plain iteration slows down, and finds only half the digits. Let J have rank r. With N its
other right singular vectors, and P the projector off its r left ones, the place sought has F = 0
and P J N = 0. The derivative of the second equation is P Q N, so Gauss-Newton applies. This one
system gives a crossing of lines, the axis of a quadratic line and, when x ends with parameters and
N is taken among the directions of k alone, a merging of points.
"""

from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.scales import FINAL_STEP, MARGIN, NULL, ROUNDING
from diracfinder.solvers.gauss_newton import Linearised, gauss_newton
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.target import BandFamily, Cluster, Family, expand

# The length that gives P J N the units of F. Where noise makes the two equations disagree, the
# second wins for as long as the gap stays closed over less than this.
WEIGHT = 0.02


class Solved(NamedTuple):
    """The best point of each run."""

    x: Array  # (runs, D)
    energies: Array
    jacobian: Array
    curvature: Array
    error: Array  # (runs, D): how far rounding and the residual could move each coordinate
    residual: Array  # (runs,): the size of what is left of both equations


class Root(NamedTuple):
    """One place at which J has a known rank."""

    x: Array  # (D,)
    energies: Array
    jacobian: Array
    curvature: Array
    error: Array
    rank: int


def solve_singular(
    family: Family,
    starts: Array,
    cluster: Cluster,
    scales: Scales,
    rank: int,
    max_step: float | Array,
    spatial: int | None = None,
    **options: Any,
) -> Solved:
    """From each start, find where J has this rank in its first `spatial` directions.

    The options are those of `gauss_newton`.
    """
    size = starts.shape[1]

    def system(x: Array) -> Linearised:
        here = expand(family, x, cluster)
        slopes, bending = soft_parts(here.jacobian, here.curvature, rank, spatial or size)
        matrix = np.hstack([here.jacobian, WEIGHT * bending.reshape(len(x), -1, size)])
        residual = np.hstack([here.target, WEIGHT * slopes.reshape(len(x), -1)])
        state = here.energies, here.jacobian, here.curvature, matrix, residual
        return Linearised(residual, matrix, np.zeros(len(x), bool), state)

    options = {"precision": FINAL_STEP / MARGIN} | options
    found = gauss_newton(system, starts, WEIGHT * scales.width, max_step, **options)
    energies, jacobian, curvature, matrix, residual = found.state
    _, singular, right = np.linalg.svd(matrix, full_matrices=False)
    spread = length((right / np.maximum(singular, NULL * scales.width)[..., None]).swapaxes(1, 2))
    error = spread * (length(residual) + ROUNDING * scales.width)[:, None]
    return Solved(found.x, energies, jacobian, curvature, error, length(residual))


def deflate(
    family: Family,
    start: Array,
    cluster: Cluster,
    scales: Scales,
    rank: int,
    radius: float,
    spatial: int | None = None,
    **options: Any,
) -> Root | None:
    """The touching of lowest rank, up to `rank`, within `radius` of `start`; None if there is none.

    Each further direction that turns out to be lost gives further equations.
    """
    x, found, options = start, None, {"max_step": radius / 2, "spatial": spatial} | options
    while found is None or found.rank < rank:
        rank = rank if found is None else found.rank
        solved = solve_singular(family, x[None], cluster, scales, rank, **options)
        (left,) = numerical_rank(
            solved.jacobian, solved.curvature, scales.gap_tol, spatial or len(x)
        )
        x, is_open = solved.x[0], cluster.splitting(solved.energies[0]) > scales.gap_tol
        if is_open or left > rank or length(x - start) > radius:
            break
        found = Root(
            x,
            solved.energies[0],
            solved.jacobian[0],
            solved.curvature[0],
            solved.error[0],
            int(left),
        )
    return found


def rank_at(
    family: Family, x: Array, cluster: Cluster, gap_tol: float, spatial: int | None = None
) -> Array:
    """(points,): the numerical rank of J at each row of x."""
    return numerical_rank(*expand(family, x, cluster)[2:], gap_tol, spatial or x.shape[1])


def soft_parts(jacobian: Array, curvature: Array, rank: int, spatial: int) -> tuple[Array, Array]:
    """P J N, (points, m², soft), and its derivative P Q N, (points, m², soft, D)."""
    left, singular, right = np.linalg.svd(jacobian[:, :, :spatial], full_matrices=False)
    bending = right[:, None, rank:] @ curvature[:, :, :spatial]
    flat, kept = bending.reshape(*bending.shape[:2], -1), left[:, :, :rank]
    flat = flat - kept @ (kept.swapaxes(1, 2) @ flat)
    return left[:, :, rank:] * singular[:, None, rank:], flat.reshape(bending.shape)


def numerical_rank(jacobian: Array, curvature: Array, gap_tol: float, spatial: int) -> Array:
    """(points,): along how many of the first `spatial` directions the gap opens linearly.

    A singular value s counts if s² is clearly above gap_tol |Q|. Between two touchings that no open
    gap parts, it is below twice that.
    """
    jacobian, curvature = jacobian[:, :, :spatial], curvature[:, :, :spatial, :spatial]
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    turned = right[:, None] @ curvature @ right[:, None].swapaxes(2, 3)
    counts = np.zeros(len(jacobian), int)
    for rank in range(singular.shape[1]):
        bending = turned[:, :, rank:, rank:].reshape(*turned.shape[:2], -1)
        bending = bending - left[:, :, :rank] @ (left[:, :, :rank].swapaxes(1, 2) @ bending)
        # The last term stands for higher orders, where Q vanishes too.
        least = MARGIN * gap_tol * (length(bending.reshape(len(counts), -1)) + gap_tol / WEIGHT**2)
        counts += (counts == rank) & (singular[:, rank] ** 2 > least)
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
