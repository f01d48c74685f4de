"""Follows a minimum of an open gap as u changes, until it closes or ceases to exist."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.iteration.minimum import minimise
from diracfinder.planning.plan import Gap
from diracfinder.tracking.family import ModelFamily

LONGEST_STEP, FIRST_STEP = 0.025, 0.005
# A minimum that slips away over a step this short has merged with a saddle.
SHORTEST_STEP = 1e-4
# A falling gap is followed this share of the way to where its tangent reaches zero. A convex gap
# then cannot close and reopen within one step, however briefly it is closed.
APPROACH = 0.8
# The minimum may land this far from where it was expected, and still be the same one.
MAX_SLIP = 0.02
# Bounds the approach to a zero, which shortens the step by a constant factor each time.
MAX_STEPS = 2_000


class Descent(NamedTuple):
    """Samples in the order followed. If the gap closed, it did so at the last."""

    x: Array  # (samples, d + 1), with u last
    gap: Array
    energy: Array


def follow_minimum(family: ModelFamily, gap: Gap, start: Array, sense: int) -> Descent:
    """From the minimum near (x, u) = `start`, towards larger u for `sense` 1, smaller for -1."""
    here = _minimum(family, gap, start)
    if here is None:
        return Descent(np.zeros((0, len(start))), np.zeros(0), np.zeros(0))
    samples, drift, step = [here], np.zeros(len(start)), FIRST_STEP
    drift[-1] = 1
    for _ in range(MAX_STEPS):
        x, depth, energy, slope = samples[-1]
        room = 1 - x[-1] if sense > 0 else x[-1]
        if depth <= gap.scales.gap_tol or room <= 0 or not gap.in_window(energy):
            break
        step = min(step, room, APPROACH * depth / -(sense * slope) if sense * slope < 0 else room)
        guess = x + sense * step * drift
        guess[-1] = float(sense > 0) if step == room else guess[-1]
        found = _minimum(family, gap, guess)
        if found is None or length(found[0] - guess) > MAX_SLIP:
            step /= 4
            if step < SHORTEST_STEP:
                break
        elif sense * slope < 0 < sense * found[3] and (
            depth / abs(slope) + found[1] / abs(found[3]) < 2 * step
        ):
            step /= 2  # the two tangents meet near zero, so the gap may have closed between
        else:
            samples.append(found)
            drift, step = (found[0] - x) / (sense * step), min(2 * step, LONGEST_STEP)
    x, depths, energies, _ = map(np.array, zip(*samples, strict=True))
    return Descent(x, depths, energies)


def _minimum(
    family: ModelFamily, gap: Gap, guess: Array
) -> tuple[Array, float, Array, float] | None:
    """The minimum at the guess's u: its place, gap and energy, and the gap's slope in u."""
    cluster, u = gap.cluster, float(guess[-1])
    with family.fixed(u) as bands:
        found = minimise(bands, guess[None, :-1], cluster, gap.scales, MAX_SLIP)
    if not found.converged[0]:
        return None
    x = np.r_[found.x[0], u]
    (energies,), _, (slopes,) = family.sample(x[None], cluster.rows)
    rates = slopes[-1, :, cluster.rows].diagonal().real
    below = cluster.split - cluster.start
    slope = float(rates[below] - rates[below - 1])
    return x, float(cluster.gap(energies)), cluster.energy(energies) + bands.offset, slope
