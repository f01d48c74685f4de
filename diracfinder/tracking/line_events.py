"""Events of nodal lines: a ring is born or shrinks to a point, or lines reconnect.

The lines of all u form a surface in (x, u), and the events are its stationary points in u. There J
at fixed u loses rank, so deflation.py solves for them, from samples of the lines. What
kind of event it is shows in whether a line passes nearby just before, just after, or both.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.manifolds.extent import all_round
from diracfinder.scales import FLAT_ERROR, LOCAL, SIMPLE_ERROR, SPACING
from diracfinder.search.features import Features
from diracfinder.solvers.corrector import Equations
from diracfinder.solvers.deflation import numerical_rank, solve_singular
from diracfinder.solvers.newton import newton
from diracfinder.solvers.target import Cluster
from diracfinder.tracking.pieces import ALONE, Stop

# Events this near in (x, u) are one, since each may be a triple root.
SAME_EVENT = 2 * FLAT_ERROR
# Lines are sought as far before and after an event as moves the gap by this many times gap_tol.
CLEARLY = 30.0


class LineEvent(NamedTuple):
    """One event."""

    kind: str  # "creation", "annihilation" or "reconnection"
    stop: Stop


def seeds_of(features: Features, u: float) -> dict[tuple[Cluster, int], list[Array]]:
    """Starts in (x, u) from the lines of one search, by their bands and the rank of J."""
    seeds: dict[tuple[Cluster, int], list[Array]] = {}
    for edge in features.network.edges:
        inner = edge.slopes[1:-1, 1]
        nodes = np.r_[edge.inner(4), 1 + inner.argmin() if len(inner) else 0]
        seeds.setdefault((edge.cluster, edge.equations.rank), []).extend(edge.x[nodes])
    used = {end for edge in features.network.edges for end in edge.ends if end >= 0}
    for vertex in (features.network.vertices[index] for index in sorted(used)):
        seeds.setdefault((vertex.cluster, vertex.rank), []).append(vertex.x)
    return {key: [np.r_[x, u] for x in own] for key, own in seeds.items()}


def line_events(
    equations: Equations, seeds: dict[tuple[Cluster, int], list[Array]], known: list[LineEvent]
) -> list[LineEvent]:
    """The events that these seeds lead to, other than those `known`."""
    family, scales, spatial = equations.family, equations.scales, int(equations.periodic.sum())
    events, tried = list[LineEvent](), [event.stop.x for event in known]
    for (cluster, rank), starts in seeds.items():
        lower = max(rank - 1, 0)
        solved = solve_singular(
            family, np.array(starts), cluster, scales, lower, 2 * LOCAL, spatial=spatial
        )
        found = cluster.splitting(solved.energies) <= scales.gap_tol
        found &= numerical_rank(solved.jacobian, solved.curvature, scales.gap_tol, spatial) <= lower
        found &= (np.abs(solved.x[:, -1] - 0.5) <= 0.5 + SIMPLE_ERROR) & (
            solved.error[:, -1] < FLAT_ERROR
        )
        for n in np.flatnonzero(found)[solved.error[found, -1].argsort(kind="stable")]:
            x = solved.x[n]
            if not tried or length(equations.offsets(np.array(tried) - x)).min() > SAME_EVENT:
                tried.append(x)
                stop = Stop(ALONE, x, solved.energies[n], cluster, float(solved.error[n, -1]))
                if kind := line_kind(equations, stop, float(length(solved.jacobian[n, :, -1]))):
                    events.append(LineEvent(kind, stop))
    return events


def line_kind(equations: Equations, stop: Stop, rate: float) -> str | None:
    """The kind of a line's event here; None if no line is near. `rate` is |dF/du|."""
    scales = equations.scales
    step = min(max(SAME_EVENT, CLEARLY * scales.gap_tol / (rate + 1e-300)), LOCAL / 10)
    before, after = (line_nearby(equations, stop.x, sense * step) for sense in (-1, 1))
    if before and after:
        return "reconnection"
    return "annihilation" if before else "creation" if after else None


def line_nearby(equations: Equations, x: Array, step: float) -> bool:
    """Whether a line passes near x once u has moved by `step`. It opens as the root of that."""
    family, cluster, scales, size = (
        equations.family,
        equations.cluster,
        equations.scales,
        len(x) - 1,
    )
    if size < 2:
        return False
    radius, along_u = max(np.sqrt(abs(step)), SPACING / 3), np.eye(size + 1)[-1]
    starts = x + step * along_u + radius * np.pad(all_round(size, sparse=True), ((0, 0), (0, 1)))
    normals = np.tile(along_u, (len(starts), 1))
    runs = newton(family, starts, cluster, scales, radius / 2, normals=normals, max_steps=20)
    closed = (cluster.gap(runs.energies) <= scales.gap_tol) & (length(runs.x - x) < 4 * radius)
    if not closed.any():
        return False
    # From a place on a line, a short step along J's softest direction finds the line again.
    places = runs.x[closed]
    jacobian = cluster.components(runs.blocks[closed, :-1]).swapaxes(1, 2)
    tangents = np.pad(np.linalg.svd(jacobian, full_matrices=False)[2][:, -1], ((0, 0), (0, 1)))
    distance = length((places - x)[:, :-1]).clip(radius / 30, None)[:, None] / 2
    starts = places + distance * tangents
    again = newton(
        family, starts, cluster, scales, distance[:, 0] / 2, normals=normals[closed], max_steps=20
    )
    stayed = np.abs(((again.x - places) * tangents).sum(axis=1)) > distance[:, 0] / 2
    stayed &= length(again.x - starts) < distance[:, 0] / 2
    return bool((stayed & (cluster.gap(again.energies) <= scales.gap_tol)).any())
