"""Follows the minima of an open gap as u changes, until they close or cease to exist."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, length, nearest_image
from diracfinder.scales import FLAT_ERROR, LOCAL, MARGIN, MAX_NODES, RESOLUTION, SPACING
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.minimiser import minimise
from diracfinder.solvers.target import BandFamily

# A falling gap is followed this share of the way to where its tangent reaches zero. A convex gap
# then cannot close and reopen within one step, however briefly it is closed.
APPROACH = 0.8
# While the tangent's zero stays put, the share left falls as its square, down to this.
CLOSEST_APPROACH = 1e-3


class MinimumPath(NamedTuple):
    """Samples of one minimum, with u ascending. If its gap closed, it did so at an end."""

    x: Array  # (samples, d + 1), with u last
    gap: Array
    energy: Array

    def holds(self, x: Array) -> bool:
        """Whether the minimum at (x, u) is this one."""
        u = self.x[:, -1]
        expected = np.array([np.interp(x[-1], u, coordinate) for coordinate in self.x.T[:-1]])
        return bool(
            u[0] <= x[-1] <= u[-1] and length(nearest_image(expected - x[:-1])) <= SPACING / 3
        )


class _Samples(NamedTuple):
    x: Array
    gap: Array
    energy: Array
    slope: Array  # of the gap, in u
    converged: Array
    vectors: Array  # (samples, n, m): the states of the cluster


def follow_minima(family: BandFamily, gap: Gap, starts: Array, stride: float) -> list[MinimumPath]:
    """From the minimum near each (x, u), both ways, all at once, for as long as it falls or is
    below max_gap. The longest step is `stride` times LOCAL."""
    first = _minima(family, gap, starts)
    here = _Samples(*(np.repeat(part[first.converged], 2, axis=0) for part in first))
    count = len(here.x)
    trails = [[(x.copy(), *rest)] for x, *rest in zip(*here[:3], strict=True)]
    sense, step = np.tile([-1.0, 1.0], count // 2), np.full(count, stride * LOCAL / 2)
    drift, left = np.zeros(here.x.shape), np.full(count, 1 - APPROACH)
    drift[:, -1] = 1
    going, below = np.ones(count, bool), gap.cluster.split - gap.cluster.start
    for _ in range(MAX_NODES):
        room = np.where(sense > 0, 1 - here.x[:, -1], here.x[:, -1])
        going &= (here.gap > gap.scales.gap_tol) & (room > 0) & gap.in_window(here.energy)
        going &= (here.gap <= gap.max_gap) | (sense * here.slope < 0)
        going &= gap.in_box(here.x, LOCAL)
        if not len(n := np.flatnonzero(going)):
            break
        fall = np.maximum(-sense[n] * here.slope[n], np.finfo(float).tiny ** 0.5)
        to_zero = here.gap[n] / fall
        step[n] = np.minimum(np.minimum(step[n], room[n]), (1 - left[n]) * to_zero)
        guesses = here.x[n] + (sense * step)[n, None] * drift[n]
        guesses[:, -1] = np.where(step[n] == room[n], sense[n] > 0, guesses[:, -1])
        new = _minima(family, gap, guesses)
        lost = ~new.converged | (length(new.x - guesses) > LOCAL)
        # Where the bands have changed places, the gap may have closed between the two samples.
        lower, upper = here.vectors[n, :, :below], new.vectors[:, :, below:]
        swapped = (np.abs(dagger(lower) @ upper) ** 2).sum(axis=(1, 2)) > 0.5
        skipped = ~lost & swapped & (new.gap > gap.scales.gap_tol) & (step[n] > FLAT_ERROR)
        going[n[lost & (step[n] < 4 * RESOLUTION / MARGIN)]] = False
        straight = np.abs(new.gap - (here.gap[n] - fall * step[n])) < left[n] * new.gap
        kept, moved = ~(lost | skipped), n[~(lost | skipped)]
        left[n] = np.where(
            straight & kept & (step[n] > to_zero / 2),
            np.maximum(left[n] ** 2, CLOSEST_APPROACH),
            1 - APPROACH,
        )
        drift[moved] = (new.x[kept] - here.x[moved]) / (sense * step)[moved, None]
        drift[moved, -1] = 1
        step[n] = np.minimum(step[n] * np.select([lost, skipped], [0.25, 0.5], 2), stride * LOCAL)
        for old, part in zip(here, new, strict=True):
            old[moved] = part[kept]
        for index, *sample in zip(moved, new.x[kept], new.gap[kept], new.energy[kept], strict=True):
            trails[index].append(tuple(sample))
    whole = [down[:0:-1] + up for down, up in zip(trails[::2], trails[1::2], strict=True)]
    return [MinimumPath(*map(np.array, zip(*samples, strict=True))) for samples in whole]


def with_lowest(family: BandFamily, gap: Gap, minimum: MinimumPath) -> MinimumPath:
    """With a sample at the very lowest gap, if that lies between two others."""
    lowest = int(minimum.gap.argmin())
    if not 0 < lowest < len(minimum.gap) - 1:
        return minimum
    found = minimise(family, minimum.x[lowest, None], gap.cluster, gap.scales, LOCAL / 2)
    u, around = found.x[0, -1], minimum.x[lowest - 1 : lowest + 2, -1]
    if not around[0] < u < around[2] or u == around[1]:
        return minimum
    new = found.x[0], gap.cluster.gap(found.energies[0]), gap.cluster.energy(found.energies[0])
    place = lowest + int(u > around[1])
    return MinimumPath(
        *(np.insert(old, place, item, axis=0) for old, item in zip(minimum, new, strict=True))
    )


def _minima(family: BandFamily, gap: Gap, guesses: Array) -> _Samples:
    """The minimum at each guess's own u."""
    cluster = gap.cluster
    found = minimise(family, guesses, cluster, gap.scales, LOCAL, spatial=guesses.shape[1] - 1)
    # |F| is the gap, and F is diagonal, so this is the slope of the gap.
    target = cluster.target(found.energies)
    slope = (target * found.jacobian[..., -1]).sum(axis=1) / (length(target) + np.finfo(float).tiny)
    return _Samples(
        found.x,
        cluster.gap(found.energies),
        cluster.energy(found.energies),
        slope,
        found.converged,
        family.states(found.x, cluster.rows)[1],
    )
