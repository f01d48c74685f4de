"""Berry phases and windings on a loop round a touching.

Each occupied band that meets there has its own phase, that of the product of ⟨u|u'⟩ round the
loop. Bands that stay degenerate on it share a Wilson loop, whose eigenvalues give theirs. With N
points the error falls as 1/N², and it is extrapolated away, as is the size of the loop.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, length
from diracfinder.hamiltonian.bands import Bands
from diracfinder.scales import BUDGET, LADDER, MARGIN, MAX_NODES, NOISE_MARGIN
from diracfinder.solvers.target import Cluster, aligned

# The loop's points are doubled from this count, or from half of it if they are costly.
FEWEST_POINTS = 24
# Points that show whether two bands part at all. No symmetry of a crystal relates them.
PROBES = 7
# Neighbouring states must overlap this well, or a multiple of π could hide between them.
GOOD_OVERLAP = 0.94
# The accuracy sought for a phase, and the worst that is still reported, in radians.
ACCURACY, LARGEST_ERROR = 1e-6, 0.3

Plane = Callable[[Array], Array]  # (points, 2) in a plane round the touching -> (points, d) in x


class Loop(NamedTuple):
    """What a loop shows."""

    phase: float | None  # from 0 to π
    winding: int | None
    doubt: str | None = None  # why there is no phase


def berry_loop(bands: Bands, cluster: Cluster, plane: Plane, room: float, gap_tol: float) -> Loop:
    """The phase that the cluster's occupied bands share, and the winding of F.

    The loop is `plane` of the unit circle, or of one up to `room` times larger if bands need it.
    """
    spread = float(np.ptp(bands.energies(plane(np.zeros((1, 2))))[0, cluster.rows]))
    radius, cuts = _parting(bands, cluster, plane, room, max(gap_tol, spread))
    phases, error, winding = _phases(bands, cluster, plane, radius, cuts, spread)
    if error < LARGEST_ERROR and _off_quantum(phases).max() > error:
        smaller, second_error, _ = _phases(bands, cluster, plane, radius / 2, cuts, spread)
        change = smaller - phases
        phases, error = smaller + change, max(error, second_error) + 2 * np.abs(change).max()
    if not error < LARGEST_ERROR:
        return Loop(None, winding, "it has no Berry phase, since its bands cross on every loop")
    phases = np.where(_off_quantum(phases) <= error, np.pi * np.rint(phases / np.pi), phases)
    if np.ptp(phases) > 2 * error:
        listed = ", ".join(f"{phase / np.pi:.3f}π" for phase in phases)
        return Loop(None, None, f"its occupied bands have different Berry phases ({listed})")
    return Loop(float(np.median(phases)), winding)


def _off_quantum(phases: Array) -> Array:
    return np.minimum(phases, np.pi - phases)


def _circle(count: int, radius: float) -> Array:
    angles = 2 * np.pi * np.arange(count) / count + 0.0785
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _parting(
    bands: Bands, cluster: Cluster, plane: Plane, room: float, noise: float
) -> tuple[float, list[int]]:
    """The least radius that resolves the occupied bands that part, and where they divide."""

    def splittings(radius: float, count: int = FEWEST_POINTS) -> Array:
        energies = bands.energies(plane(_circle(count, radius)))
        return np.diff(energies[:, cluster.start : cluster.split])

    if cluster.split - cluster.start == 1:
        return 1.0, []
    parted = np.flatnonzero(splittings(room, PROBES).max(axis=0) > NOISE_MARGIN * noise)
    radius = 1.0
    while len(parted) and radius < room and splittings(radius)[:, parted].min() < MARGIN**2 * noise:
        radius = min(LADDER * radius, room)
    return radius, (parted + 1).tolist()


def _phases(
    bands: Bands, cluster: Cluster, plane: Plane, radius: float, cuts: list[int], spread: float
) -> tuple[Array, float, int | None]:
    """Each occupied band's phase on one loop, their error (infinite if none converged), and
    the winding. `spread` is the splitting at the touching, which acts as a mass."""
    below, count = cluster.split - cluster.start, FEWEST_POINTS
    count //= 2 if count * bands.cost > BUDGET / MARGIN else 1
    phases, error = np.zeros(below), np.inf
    energies, vectors = bands.states(plane(_circle(count, radius)), cluster.rows)
    while True:
        groups = np.split(vectors[:, :, :below], cuts, axis=2)
        (fine, overlap), (half, _), (quarter, _) = (_wilson(groups, step) for step in (1, 2, 4))
        noise = 2 * np.pi * spread / (cluster.gap(energies).min() + np.finfo(float).tiny)
        if overlap > GOOD_OVERLAP:
            phases = fine + (fine - half) / 3
            # The same extrapolation from half the points errs 16 times as much.
            change = (phases - half - (half - quarter) / 3) / 15
            phases, error = phases + change, ACCURACY + noise + float(np.abs(change).max())
            if np.abs(change).max() <= ACCURACY + noise:
                break
        count *= 2
        if count * bands.cost > BUDGET or count > MAX_NODES:
            break
        between = bands.states(plane(_circle(count, radius)[1::2]), cluster.rows)
        energies, vectors = (
            np.stack(pair, axis=1).reshape(count, *pair[0].shape[1:])
            for pair in zip((energies, vectors), between, strict=True)
        )
    winding = _winding(cluster, energies, vectors)
    return np.clip(phases, 0, np.pi), error, winding


def _wilson(groups: list[Array], step: int) -> tuple[Array, float]:
    """The sizes of the phases from every `step`-th point, and the least overlap of neighbours."""
    phases, least = [], 1.0
    for states in (group[::step] for group in groups):
        left, overlaps, right = np.linalg.svd(dagger(states) @ np.roll(states, -1, axis=0))
        links = left @ right
        while len(links) > 1:
            pairs = len(links) // 2 * 2
            links = np.concatenate([links[:pairs:2] @ links[1:pairs:2], links[pairs:]])
        phases.append(np.sort(np.abs(np.angle(np.linalg.eigvals(links[0])))))
        least = min(least, float(overlaps.min()))
    return np.concatenate(phases), least


def _winding(cluster: Cluster, energies: Array, vectors: Array) -> int | None:
    """How often F turns round the loop, if it stays in a plane and is followed closely."""
    levels = energies[:, cluster.rows] - energies[:, cluster.start, None]
    blocks = (levels[:, :, None] * np.eye(cluster.size))[:, None]
    target = cluster.components(aligned(blocks, vectors, vectors[:1]))[:, 0]
    target /= length(target)[:, None] + np.finfo(float).tiny
    coordinates, sizes, _ = np.linalg.svd(target, full_matrices=False)
    planar = sizes[0] * coordinates[:, 0] + 1j * sizes[1] * coordinates[:, 1]
    turns = np.angle(np.roll(planar, -1) * planar.conj())
    if sizes[2] > sizes[0] / MARGIN or np.abs(turns).max() > np.pi / 2:
        return None
    return abs(round(turns.sum() / (2 * np.pi)))
