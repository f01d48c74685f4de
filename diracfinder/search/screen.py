"""What one diagonalization at the centre of a cell says about the gap anywhere in it.

Two estimates from below are combined. The first lets each band move with its slope and be pushed
by the bands on its own side of the gap; coupling across the gap could only widen it. The second
minimises |F + Jδ| over the cell, which sees that a narrow trough stays open. Both allow for the
bending of the bands. They are estimates; bounds.py has the rigorous form.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import Level, corner_signs
from diracfinder.hamiltonian.single_precision import in_single, is_resolved, is_tolerated
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.linear_model import LinearModel

# F is linear across a cell along a singular direction whose rise is this many times the error of
# the linear model. Linear along all, a cell holds at most one touching or minimum (Kantorovich).
LINEAR = 2.0
# Bands this near the cluster get their own slopes, since they may come down into the gap.
NEIGHBOUR_BANDS = 2
# To this depth cells are refined for avoided crossings too; deeper, only for touchings.
MINIMA_DEPTH = 2
# Beside a minimum, the linear model falls by less than this many errors over a further half cell.
FLATTENS = 4.0
# The allowances hold at a cell's corners, and average a third of that over its volume. Children
# are chosen with this share of them. On random models, misses begin below about 0.2.
TRUST = 0.4
# Spin partners are pushed nearly alike at every order. The traceless share of the third order is
# taken as at most this many times that of the second.
NEXT_SHARE = 5.0
# Noise varies as fast as hoppings of a few cells do: by its own size over 1/10 of the zone.
NOISE_RATE = 10.0
# Bounding the linear model closely spares a tenth of the cells, which pays for cells that cost more
# than this many microseconds.
COSTLY = 30.0


class Screened(NamedTuple):
    """One row for each pair of a cell and a gap. It holds for any narrower tolerances too."""

    cell: Array  # index into the cells that were screened
    gap_index: Array
    gap: Array  # at the centre
    lowest: Array  # of the gap in the cell, by the linear model alone
    bound: Array  # the same less every allowance; infinite outside the energy window
    error: Array  # of the linear model
    in_window: Array  # bool: by the linear model alone, the gap's middle enters the energy window
    flattens: Array  # bool: the linear model falls so little outside that a minimum may be here
    rises: Array  # (rows, d): of F over half the cell, along linear directions; zero along others
    step: Array  # (rows, d): the iteration's step, in half cells
    children: Array  # (rows, 2^d): the tolerance from which each is screened at the next level

    def take(self, chosen: Array) -> "Screened":
        """Some of the rows."""
        return Screened(*(field[chosen] for field in self))

    def rank(self, gap: Gap, level: Level) -> Array:
        """(rows,): how many directions are linear, and open the gap beyond its tolerance."""
        least = gap.scales.gap_tol - gap.noise * (1 - min(1, NOISE_RATE * level.side))
        return (self.rises > least).sum(axis=1)

    def kept_children(self, gap: Gap, level: Level) -> Array:
        """(rows, 2^d) bool: which are screened at the next level."""
        return self.children <= max(gap.max_gap * (level.depth < MINIMA_DEPTH), gap.scales.gap_tol)


def joined(parts: Sequence[Screened]) -> Screened:
    """The rows of all."""
    if len(parts) == 1:
        return parts[0]
    return Screened(*map(np.concatenate, zip(*parts, strict=True)))


def screen(
    bands: Bands,
    index: Array,
    cells: Array,
    wanted: Array,
    grid: Array,
    depth: int,
    gaps: list[Gap],
) -> Screened:
    """Screen each cell for the gaps that its row of `wanted`, (cells, gaps) bool, marks."""
    level = Level(grid, depth)
    used = [gap.cluster for gap, any_cell in zip(gaps, wanted.any(axis=0), strict=True) if any_cell]
    first = max(0, min(cluster.start for cluster in used) - NEIGHBOUR_BANDS)
    last = min(bands.count, max(cluster.stop for cluster in used) + NEIGHBOUR_BANDS)
    coarse = all(
        is_resolved(gap.bend * 0.25**depth, gap.scales.width)
        or is_tolerated(gap.scales.gap_tol - gap.noise, gap.scales.width)
        for gap in gaps
    )
    source = in_single(bands) if coarse else bands
    energies, _, slopes = source.sample(level.centres(cells), slice(first, last))
    own_slopes = np.einsum("pdaa->pda", slopes[..., first:last]).real * level.half[:, None]
    at_corners = np.repeat(energies[:, None], 2**bands.dimension, axis=1)
    at_corners[:, :, first:last] += corner_signs(bands.dimension) @ own_slopes
    parts = []
    for number, gap in enumerate(gaps):
        if len(chosen := np.flatnonzero(wanted[:, number])):
            rows = slice(gap.cluster.start - first, gap.cluster.stop - first)
            own = energies[chosen], at_corners[chosen], slopes[chosen, :, rows]
            names = index[chosen], np.full(len(chosen), number)
            parts.append(Screened(*names, *_judge(*own, gap, level, bands.cost > COSTLY)))
    return joined(parts)


def _judge(
    energies: Array, at_corners: Array, slopes: Array, gap: Gap, level: Level, closely: bool
) -> list[Array]:
    cluster, count, dimension = gap.cluster, len(energies), len(level.grid)
    signs, shrink = corner_signs(dimension), 0.25**level.depth
    closing, errors = _pushes(energies, at_corners, slopes, gap, level)
    closing, errors = closing + gap.bend * shrink, errors + gap.bend * shrink
    error = errors.max(axis=1)
    centre, tangent = cluster.gap(energies), cluster.gap(at_corners)
    lowest, bound = tangent.min(axis=1), (tangent - closing).min(axis=1)
    in_window = np.ones(count, bool)
    if np.isfinite(gap.window).any():
        middle = cluster.energy(at_corners)
        in_window = (middle.max(axis=1) >= gap.window[0]) & (middle.min(axis=1) <= gap.window[1])
        slack = closing.max(axis=1) + error + gap.sag * shrink
        slack += gap.max_gap / 2 * (level.depth <= MINIMA_DEPTH)
        below = at_corners[..., cluster.split - 1].max(axis=1) + slack < gap.window[0]
        above = at_corners[..., cluster.split].min(axis=1) - slack > gap.window[1]
        bound[below | above] = np.inf

    rises, step = np.zeros((count, dimension)), np.full((count, dimension), np.inf)
    flattens, children = np.zeros(count, bool), np.full((count, len(signs)), np.inf)
    near = np.flatnonzero(bound <= max(gap.max_gap, gap.scales.gap_tol))
    if len(near):
        jacobian = cluster.jacobian(slopes[near]) * level.half
        model = LinearModel.of(cluster.target(energies[near]), jacobian)
        slack = error[near]
        in_boxes = model.lowest(*_boxes(dimension), closely)
        inside, outside, by_model = in_boxes[:, 0], in_boxes[:, 1], in_boxes[:, 2:]
        lowest[near] = np.maximum(lowest[near], inside)
        bound[near] = np.maximum(bound[near], lowest[near] - slack)
        flattens[near] = lowest[near] - outside <= FLATTENS * slack
        # Far from zero, the curvature of |F| also has a term F·Q that J must outweigh.
        needed = np.sqrt(LINEAR * slack * np.maximum(LINEAR * slack, length(model.residual)))
        rises[near] = model.singular * (model.singular > needed[:, None])
        step[near] = model.step(slack / 8)
        # A child spans from the centre to one corner, and the tangent plane is lowest at a vertex.
        by_tangent = (tangent[near] + tangent[near].min(axis=1, keepdims=True)) / 2
        estimate = np.maximum(by_tangent - TRUST * closing[near], by_model - TRUST * errors[near])
        # While the full allowance leaves a cell in doubt, at least its best child goes on.
        estimate[estimate == estimate.min(axis=1, keepdims=True)] = -np.inf
        children[near] = np.maximum(estimate, bound[near, None])
    return [centre, lowest, bound, error, in_window, flattens, rises, step, children]


@cache
def _boxes(dimension: int) -> tuple[Array, Array]:
    """Centres and half-sides, in half cells: the cell, one twice as wide, and the children."""
    children = corner_signs(dimension) / 2
    sizes = np.r_[1.0, 2.0, np.full(len(children), 0.5)]
    return np.vstack([np.zeros((2, dimension)), children]), sizes[:, None]


def _pushes(
    energies: Array, at_corners: Array, slopes: Array, gap: Gap, level: Level
) -> tuple[Array, Array]:
    """(cells, corners) each: how far the other bands narrow the gap, and how much they change F.

    Each pair of levels repels as it would alone, which stays finite when they are degenerate and
    counts the overlap when they cross. A push on all of the cluster's bands alike leaves F as it
    is, so where second-order perturbation theory holds, only its traceless part counts.
    """
    (count, corners, bands), cluster = at_corners.shape, gap.cluster
    if bands == cluster.size:
        return np.zeros((count, corners)), np.zeros((count, corners))
    others = np.concatenate([np.arange(cluster.start), np.arange(cluster.stop, bands)])
    # The arrays below are large, so they keep to the precision of the slopes.
    real = slopes.real.dtype
    rounding = float(np.finfo(real).eps) * gap.scales.width
    energies, at_corners = energies.astype(real, copy=False), at_corners.astype(real, copy=False)
    # Opposite corners have opposite couplings, so half of them serve.
    steps = (corner_signs(slopes.shape[1])[: corners // 2] * level.half).astype(real)
    couplings = steps @ slopes.take(others, axis=3).view(real).reshape(count, len(steps.T), -1)
    couplings = couplings.view(slopes.dtype).reshape(count, -1, cluster.size, len(others))

    def every_corner(halves: Array) -> Array:
        return np.concatenate([halves, halves[:, ::-1]], axis=1)

    squares = every_corner(couplings.real**2 + couplings.imag**2)
    side = np.where(others < cluster.start, 0.5, -0.5).astype(real)
    apart = (at_corners[:, :, cluster.rows, None] - at_corners[:, :, None, others]) * side
    push = np.sqrt(apart**2 + squares) - apart
    below = cluster.split - cluster.start
    closing = push[:, :, below - 1, : cluster.start].sum(axis=2)
    closing += push[:, :, below, cluster.start :].sum(axis=2)

    at_centre = energies[:, None, cluster.rows, None] - energies[:, None, None, others]
    at_centre = at_centre * side + rounding
    virtual = ((couplings * (side / at_centre)) @ dagger(couplings)).astype(complex)
    second_order = every_corner(length(cluster.components(virtual + dagger(virtual))) / 2)
    # The next order is smaller by about the ratio of the perturbation to the distance.
    ratio = np.minimum((np.abs(apart - at_centre) + np.sqrt(squares)) / at_centre, 1)
    whole = np.einsum("pcab->pc", push) * (2 / cluster.size)
    # Its traceless share is small only if that of the second order is, here and all over the zone.
    share = second_order.max(axis=1) / (whole.max(axis=1).astype(float) + 1e-300)
    share = np.minimum(NEXT_SHARE * np.maximum(share, gap.bend / (gap.sag + 1e-300)), 1)
    weights = np.maximum(ratio, share[:, None, None, None].astype(real))
    beyond = np.einsum("pcab,pcab->pc", push * ratio, weights)
    return closing, np.minimum(whole, second_order + beyond * (2 / cluster.size))
