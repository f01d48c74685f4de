"""What kind of event a root is, from what lies near it just before and just after.

at the event   before and after        kind
a point        nothing                 touching
a point        points on one side      creation or annihilation; on both, collision
a point        lines on one side       the same, of dimension 1
a crossing     lines on both sides     reconnection
a line         lines on neither side   touching, of dimension 1; or 2, for a surface
a line         lines on one or both    creation, annihilation or collision, of that dimension
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.manifolds.extent import all_round
from diracfinder.scales import LADDER, LOCAL, MARGIN, RESOLUTION, SPACING
from diracfinder.solvers.cone import singular_directions
from diracfinder.solvers.deflation import rank_at
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.solvers.profile import lowest_gaps
from diracfinder.tracking.family_bands import FamilyBands

NOTHING = -1  # the dimension of an open gap


class EventKind(NamedTuple):
    """An event, as u moves in one direction."""

    kind: str
    dimension: int  # of what takes part
    is_whole: bool  # a whole line or surface comes or goes, and no one place of it
    points: Array  # (points, d + parameters): isolated touchings just before and after it


class _Near(NamedTuple):
    x: Array  # (touchings, d + parameters)
    dimensions: Array  # of the set on which each lies


def kind_of(bands: FamilyBands, gap: Gap, x: Array, direction: Array) -> EventKind:
    """For the event at (x, u), with u moving along this unit vector."""
    size, step = bands.dimension, side_step(bands, gap, x, direction)
    dimension, onward = extent_at(bands, gap, x)
    # What leaves an event does so as the root of the step, at the fastest.
    sides = [np.r_[onward[:size], x[size:] + sense * step * direction] for sense in (-1, 1)]
    early, late = (_near(bands, gap, side, np.sqrt(step), LADDER) for side in sides)
    before, after = (int(side.dimensions.max(initial=NOTHING)) for side in (early, late))
    highest, is_whole = dimension or max(before, after, 0), dimension > 0
    kind = one_sided(before >= highest, after >= highest)
    if min(before, after) >= highest:
        is_crossing = is_whole and _severity(bands, gap, x) > _severity(bands, gap, onward)
        kind, is_whole = ("reconnection", False) if is_crossing else ("collision", is_whole)
    points = np.vstack([side.x[side.dimensions == 0] for side in (early, late)])
    return EventKind(kind, highest, is_whole, points)


def one_sided(before: bool, after: bool) -> str:
    """The kind of an event, for something that does not exist on both sides of it."""
    return "annihilation" if before else "creation" if after else "touching"


def side_step(bands: FamilyBands, gap: Gap, x: Array, direction: Array) -> float:
    """How far from an event its two sides are looked at: near, but clear of gap_tol."""
    (jacobian,) = gap.cluster.jacobian(bands.sample(x[None], gap.cluster.rows).slopes)
    rate = float(length(jacobian[:, bands.dimension :] @ direction))
    clear = MARGIN**2 * gap.scales.gap_tol / (rate + np.finfo(float).tiny ** 0.5)
    return float(np.clip(clear, RESOLUTION / MARGIN, LOCAL / MARGIN))


def extent_at(bands: FamilyBands, gap: Gap, x: Array) -> tuple[int, Array]:
    """The dimension of the touching at (x, u), at that u, and another place of it if it has one."""
    radius = max(SPACING / 2, LADDER * _blur(gap))
    places, dimensions = _near(bands, gap, x, radius, 1.0)
    apart = length(places - x)
    dimensions = dimensions * (apart > radius / LADDER)
    if not dimensions.any():
        return 0, x
    best = np.lexsort((apart, dimensions))[-1]
    return int(dimensions[best]), places[best]


def _blur(gap: Gap) -> float:
    """How far the gap of a soft quadratic point stays closed. A line must reach farther."""
    return min(float(np.sqrt(MARGIN * gap.scales.gap_tol / gap.scales.width)), LOCAL / 2)


def _severity(bands: FamilyBands, gap: Gap, x: Array) -> tuple[int, int]:
    """How many bands meet at (x, u), and by how much the rank of J falls short there."""
    cluster = gap.cluster.widened(bands.energies(x[None])[0], gap.scales.gap_tol)
    (rank,) = rank_at(bands, x[None], cluster, gap.scales.gap_tol, bands.dimension)
    return cluster.size, bands.dimension - int(rank)


def _near(bands: FamilyBands, gap: Gap, x: Array, radius: float, reach: float) -> _Near:
    """The touchings at x's own u that are reached from `radius` away, within `reach` times that."""
    cluster, scales, k = gap.cluster, gap.scales, x[: bands.dimension]
    starts = np.vstack([k, k + radius * all_round(len(k), sparse=True)])
    with bands.fixed(x[len(k) :], beyond=True) as own:
        runs = newton(own, starts, cluster, scales, radius)
        closed = cluster.gap(runs.energies) <= scales.gap_tol
        found = runs.x[closed & (length(runs.x - k) <= (reach + LOCAL) * radius)]
        # What grows out of the event is as large as its distance from it. What stays there is not.
        stays = cluster.gap(own.energies(k[None]))[0] <= scales.gap_tol
        sizes = np.maximum(length(found - k) / 2, max(RESOLUTION * stays, _blur(gap)))
        dimensions = _dimensions(own, gap, found, sizes) if len(found) else np.zeros(0, int)
    return _Near(np.hstack([found, np.tile(x[len(k) :], (len(found), 1))]), dimensions)


def _dimensions(bands: Bands, gap: Gap, x: Array, sizes: Array) -> Array:
    """(points,): along how many principal directions of J the gap stays closed for these sizes."""
    blocks = bands.inner_sample(x, gap.cluster.rows).slopes
    offsets = singular_directions(gap.cluster, blocks)[1] * sizes[:, None, None]
    gaps, ends = lowest_gaps(bands, x[:, None], offsets, gap.cluster, gap.scales)
    is_straight = length(ends - x[:, None] - offsets) < sizes[:, None] / 2
    # Beside a crossing, a probe across one line can land on the other.
    null = x.shape[1] - rank_at(bands, x, gap.cluster, gap.scales.gap_tol)
    return np.minimum(((gaps <= gap.scales.gap_tol) & is_straight).sum(axis=1), null)
