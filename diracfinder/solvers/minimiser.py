"""A trust-region Newton minimiser of gap², for runs that the iteration leaves with an open gap.

Failure of the iteration proves nothing, so an avoided crossing is reported only where this finds
a true local minimum.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, within
from diracfinder.scales import FLAT_ERROR, LOCAL, MARGIN, MAX_STEPS, ROUNDING
from diracfinder.solvers.gauss_newton import Abandon
from diracfinder.solvers.newton import Runs, Scales, newton
from diracfinder.solvers.target import Cluster, Expansion, Family, expand


class Minima(NamedTuple):
    """Where each descent ended."""

    x: Array  # (runs, d)
    energies: Array  # (runs, bands)
    converged: Array  # (runs,): at a local minimum, or at a closed gap
    flat: Array  # (runs, d): a unit vector along which the gap has no curvature, or else zero
    history: Array  # (runs, steps, d), NaN after the end
    jacobian: Array  # (runs, m², d)
    abandoned: Array  # (runs,): given up


def minimise(
    family: Family,
    starts: Array,
    cluster: Cluster,
    scales: Scales,
    max_step: float | Array,
    spatial: int | None = None,
    abandon: Abandon | None = None,
    error: float = MARGIN * ROUNDING,
) -> Minima:
    """Descend from each row of `starts`, at first by at most `max_step`, while the gap falls.

    Only the first `spatial` coordinates move, if that is given. A run is given up once
    `abandon` says so. `error` is the share of the width by which the gap must fall for that to be
    checked.
    """
    count, dimension = starts.shape
    x, state = starts.copy(), expand(family, starts, cluster)
    history = np.full((count, MAX_STEPS + 1, dimension), np.nan)
    history[:, 0], steps = x, np.zeros(count, int)
    widest = np.maximum(np.zeros(count) + max_step, 2 * LOCAL)
    radius = np.zeros(count) + max_step
    converged, flat = np.zeros(count, bool), np.zeros((count, dimension))
    abandoned = np.zeros(count, bool)
    rounding = error * scales.width
    active = np.arange(count)
    for _ in range(MAX_STEPS):
        here = Expansion(*(field[active] for field in state))
        residual = length(here.target)
        move = np.zeros((len(active), dimension))
        free = here._replace(
            jacobian=here.jacobian[..., :spatial], curvature=here.curvature[..., :spatial, :spatial]
        )
        move[:, :spatial], fall, flat[active, :spatial], to_bottom = _step(
            free, radius[active], scales.width
        )
        closed = cluster.gap(here.energies) <= scales.gap_tol
        done = closed | (fall <= rounding * residual)
        converged[active[done]] = True
        if abandon:
            abandoned[active] = abandon(active, x[active], move, to_bottom * ~closed[:, None])
            done |= abandoned[active]
        active, move, fall, residual = active[~done], move[~done], fall[~done], residual[~done]
        if not len(active):
            break
        trial = expand(family, x[active] + move, cluster)
        achieved = (residual**2 - length(trial.target) ** 2) / (2 * fall)
        taken = achieved > 0
        moved = active[taken]
        x[moved] += move[taken]
        steps[moved] += 1
        history[moved, steps[moved]] = x[moved]
        for field, new in zip(state, trial, strict=True):
            field[moved] = new[taken]
        grown = np.minimum(radius[active] * np.where(achieved > 0.7, 2, 1), widest[active])
        radius[active] = np.where(achieved < 0.1, length(move) / 3, grown)
    return Minima(
        x, state.energies, converged & ~abandoned, flat, history, state.jacobian, abandoned
    )


def _step(here: Expansion, radius: Array, width: float) -> tuple[Array, Array, Array, Array]:
    """The next move, the fall of |F|²/2 that it promises, any flat direction, and the move to the
    bottom of the quadratic model, which is zero if that has none."""
    target, jacobian, curvature = here.target, here.jacobian, here.curvature
    bending = np.einsum("pc,pcij->pij", target, curvature)
    values, axes = np.linalg.eigh(jacobian.swapaxes(1, 2) @ jacobian + bending)
    noise = FLAT_ERROR * length(target) * (np.abs(curvature).max(axis=(1, 2, 3)) + width)
    noise = noise[:, None] + np.finfo(float).tiny
    curvatures, room = np.maximum(np.abs(values), noise), radius[:, None]
    rotated = jacobian @ axes
    gradient = (target[:, None] @ rotated)[:, 0]
    along = within(-gradient / curvatures, room)
    # At a saddle the gradient vanishes, but the gap falls either way.
    along = np.where(values < -noise, np.copysign(room, along), along)
    fall = -(gradient * along + np.where(np.abs(values) > noise, values, 0) * along**2 / 2).sum(1)
    move = (axes @ along[:, :, None])[..., 0]
    # Bend the step along a curved trough: cancel its second-order term where J is steep.
    second_order = np.einsum("pcij,pi,pj->pc", curvature, move, move) / 2
    squares = (rotated**2).sum(axis=1)
    bend = -(second_order[:, None] @ rotated)[:, 0] / curvatures
    bend = within(bend, room / 2) * (squares > 10 * np.abs(values[:, :1]))
    flat = axes[:, :, 0] * (np.abs(values[:, :1]) <= noise)
    to_bottom = -(axes @ (gradient / curvatures * (values[:, :1] > noise))[:, :, None])[..., 0]
    return move + (axes @ bend[:, :, None])[..., 0], fall, flat, to_bottom


class Settled(NamedTuple):
    """The outcome of `settle`: the fields of `Runs`, then those that `Minima` adds.

    `vectors` and `blocks` hold only where the gap closed.
    """

    x: Array
    energies: Array
    vectors: Array
    blocks: Array
    history: Array
    converged: Array
    flat: Array

    @property
    def runs(self) -> Runs:
        """The fields that the iteration alone gives."""
        return Runs(*self[:5])


def settle(
    family: Family,
    starts: Array,
    cluster: Cluster,
    scales: Scales,
    max_step: float | Array,
    descend: bool | Array = False,
    abandon: Abandon | None = None,
) -> Settled:
    """Take each start to a touching, or else to a minimum of the gap.

    Runs marked `descend` only go downhill, since the iteration could leap out of a shallow basin.
    A run that is abandoned has not converged.
    """
    max_step, iterated = np.zeros(len(starts)) + max_step, ~np.broadcast_to(descend, len(starts))
    # The first run is always sampled, which gives every field its shape.
    sampled = np.flatnonzero(iterated | (np.arange(len(starts)) == 0))

    def among(index: Array) -> Abandon | None:
        return abandon and (lambda runs, *moves: abandon(index[runs], *moves))

    steps = (max_step * iterated)[sampled]
    runs = newton(family, starts[sampled], cluster, scales, steps, abandon=among(sampled))
    runs = runs.take(np.searchsorted(sampled, np.arange(len(starts))) * iterated)
    history = np.full((len(starts), 3 * (MAX_STEPS + 1), starts.shape[1]), np.nan)
    history[iterated, : MAX_STEPS + 1] = runs.history[iterated]
    runs.x[~iterated] = history[~iterated, 0] = starts[~iterated]
    converged = iterated & (cluster.gap(runs.energies) <= scales.gap_tol)
    flat = np.zeros(starts.shape)

    def go_on(index: Array, later: Minima | Runs) -> None:
        runs.x[index], runs.energies[index] = later.x, later.energies
        last = (~np.isnan(history[index, :, 0])).sum(axis=1, keepdims=True) - 1
        history[index[:, None], last + np.arange(MAX_STEPS + 1)] = later.history

    is_lost = iterated & np.isnan(runs.energies[:, 0])
    if len(still_open := np.flatnonzero(~converged & ~is_lost)):
        x, steps = runs.x[still_open], max_step[still_open]
        minima = minimise(family, x, cluster, scales, steps, abandon=among(still_open))
        go_on(still_open, minima)
        converged[still_open], flat[still_open] = minima.converged, minima.flat
        if len(closed := still_open[cluster.gap(minima.energies) <= scales.gap_tol]):
            polished = newton(family, runs.x[closed], cluster, scales, max_step[closed])
            go_on(closed, polished)
            runs.vectors[closed], runs.blocks[closed] = polished.vectors, polished.blocks
    return Settled(*runs._replace(history=history), converged, flat)
