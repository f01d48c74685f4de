"""The order and the Berry phase of a line, from the gap in a plane across it."""

import itertools
from typing import NamedTuple

import numpy as np

from diracfinder.classification.berry import berry_loop
from diracfinder.hamiltonian.neighbourhoods import nearest_distances
from diracfinder.manifolds.graph import Edge, nodes_at
from diracfinder.scales import LOCAL, MARGIN, NOISE_MARGIN, NULL, ROUNDING
from diracfinder.search.features import Features
from diracfinder.solvers.profile import both_ways, gaps_at, powers_at

# Radii are tried from the widest down, halved this many times.
HALVINGS = 12
# A power that falls by more than this towards the axis shows a weak term of lower order.
STEADY = 0.25


class Across(NamedTuple):
    """What is seen across a line."""

    orders: tuple[int, int]  # the least and the greatest
    phase: float | None
    doubt: str | None


def across_line(features: Features, edges: list[Edge], longest: Edge) -> Across:
    """As measured on the longest of a line's edges on which that can be done."""
    alike = [edge for edge in edges if edge.equations == longest.equations]
    alike.sort(key=lambda edge: -edge.distances[-1])
    for widest, edge in itertools.product((LOCAL, 2 * LOCAL), alike):
        if found := _across(features, edge, widest):
            return found
    return Across((1, 1), None, "noise hides its order and its Berry phase")


def _across(features: Features, edge: Edge, widest: float) -> Across | None:
    """None if the gap stays within its noise as far as there is room, or as far as `widest`."""
    bands, cluster, scales = features.runner.bands, edge.cluster, features.gap.scales
    node, clear = _clearest(features, edge, widest)
    x, chord = edge.x[node], edge.x[node + 1] - edge.x[max(node - 1, 0)]
    (jacobian,) = cluster.jacobian(bands.sample(x[None], cluster.rows).slopes)
    plane = np.linalg.svd(chord[None])[2][1:]
    axes = np.linalg.svd(jacobian @ plane.T)[2] @ plane
    radii = clear * 0.5 ** np.arange(HALVINGS)
    gaps = gaps_at(bands, x + both_ways(radii, axes), cluster).mean(axis=1)
    split = float(np.ptp(edge.energies[node, cluster.rows]))
    noise = max(split, NULL * scales.width)
    if edge.thickness and gaps[1].max() < NOISE_MARGIN * noise:
        return None
    height = min(MARGIN**2 * max(noise, scales.gap_tol * (not edge.is_singular)), gaps[0].min())
    if noise < scales.gap_tol / MARGIN**2:  # an exact line can afford a loop far above its noise
        height = min(MARGIN**6 * noise, gaps[0].min())
    level, powers = powers_at(gaps, height)
    orders = np.rint(powers).clip(1, None).astype(int)
    orders[: edge.equations.rank] = 1
    span, doubt = (int(orders.min()), int(orders.max())), None
    if span[1] > 2:
        last, powers = powers_at(gaps, MARGIN**2 * max(split, ROUNDING * scales.width))
        if (falls := (last > level) & (orders > 2) & (powers < orders - STEADY)).any():
            doubt = f"farther out, where any Berry phase is taken, its order is {span[1]}"
            lowest = max(2, int((powers[falls] + STEADY).min()))
            span = min(span[0], lowest), lowest
        elif split == noise and (last <= level).all():
            doubt = "noise could hide a lower order"
    if len(x) < 3:
        return Across(span, None, doubt)
    semi_axes, room = axes * radii[level, None], float(radii[0] / radii[level].max())
    loop = berry_loop(bands, cluster, lambda q: x + q @ semi_axes, room, scales.gap_tol)
    return Across(span, loop.phase, "; ".join(filter(None, [doubt, loop.doubt])) or None)


def _clearest(features: Features, edge: Edge, widest: float) -> tuple[int, float]:
    """The node that is most clear of other lines and of other bands, and the room round it."""
    inner = nodes_at(edge.x, np.linspace(1 / 3, 2 / 3, 5)).clip(0, len(edge.x) - 2)
    others = [other.x for other in features.network.edges if other is not edge]
    clear = nearest_distances(np.vstack([edge.x[inner[0]] + 0.5, *others]), edge.x[inner])
    clear = np.minimum(widest, 0.4 * clear)
    isolation = edge.cluster.isolation(edge.energies[inner])
    best = (clear * np.minimum(isolation, features.gap.scales.width)).argmax()
    return int(inner[best]), float(clear[best])
