"""The records of branches, with their velocities, and the changes between type I and type II."""

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.classification.describe_points import cone_chirality
from diracfinder.classification.labels import CRITICAL_TILT
from diracfinder.classification.velocities import principal_velocities, tilt_of
from diracfinder.tracking.events import touching_at
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_tracker import GapTracker
from diracfinder.tracking.pieces import Piece
from diracfinder.tracking.track_records import Branch, Transition

# A transition is solved for to this share of the step between two samples.
PRECISION = 1e-12


def piece_charge(tracker: GapTracker, piece: Piece) -> int | None:
    """The charge in 3D, taken where the piece is farthest from singular."""
    bands, cluster = tracker.bands, piece.edge.cluster
    if bands.dimension < 3:
        return None
    x = piece.x[np.arange(1, 8) * len(piece.x) // 8]
    blocks = bands.sample(x, cluster.rows).slopes[:, :-1, :, cluster.rows]
    best = np.linalg.svd(cluster.components(blocks), compute_uv=False)[:, -1].argmax()
    if cluster.size == 2 and not piece.edge.is_thick:
        return cone_chirality(blocks[best]) * bands.family.zone_at(x[best, -1]).handedness
    point = touching_at(tracker, x[3 if piece.edge.is_thick else best])
    return point.charge if point else None


def chains_of(pieces: list[Piece]) -> list[list[Piece]]:
    """The pieces that make up each branch, in order."""
    continued = {piece.following for piece in pieces}
    chains = [[piece] for piece in pieces if piece not in continued]
    for chain in chains:
        while chain[-1].following:
            chain.append(chain[-1].following)
    return chains


def describe_branch(bands: FamilyBands, chain: list[Piece]) -> Branch:
    """The record of a chain of pieces."""
    family, cluster = bands.family, chain[0].edge.cluster
    x, energies = chain[0].x, chain[0].energies
    for piece in chain[1:]:
        x = np.vstack([x, piece.x[1:] + np.rint(x[-1] - piece.x[0])])
        energies = np.vstack([energies, piece.energies[1:]])
    k, middle = family.zone.to_k(x[:, :-1]), len(x) // 2
    velocities, tilt = _cones(bands, chain[0], x)
    return Branch(
        family.value(x[:, -1]),
        k + family.zone_at(x[middle, -1]).folding(k[middle, None]),
        cluster.energy(energies) + bands.offset,
        chain[0].charge,
        bands.first + cluster.split,
        cluster.size,
        chain[0].reasons[0],
        chain[-1].reasons[-1],
        None if family.zone.lattice is None else velocities,
        None if chain[0].edge.is_thick else tilt,
    )


def transitions_of(bands: FamilyBands, piece: Piece, branch: int) -> list[Transition]:
    """Where the tilt passes through 1."""
    if piece.edge.is_thick:
        return []
    excess = _excess(_cones(bands, piece, piece.x)[1])
    clear = np.flatnonzero(np.abs(excess) > CRITICAL_TILT)
    changes = np.flatnonzero(excess[clear[:-1]] * excess[clear[1:]] < 0)
    return [_transition(bands, piece, clear[n], clear[n + 1], excess, branch) for n in changes]


def _transition(
    bands: FamilyBands, piece: Piece, first: int, last: int, excess: Array, branch: int
) -> Transition:
    from scipy.optimize import brentq

    start, chord = piece.x[first], piece.x[last] - piece.x[first]
    size = length(chord[None])

    def place(share: float) -> Array:
        guess = start + share * chord
        return piece.edge.equations.correct(
            guess[None], chord[None] / size, size / 2, polish=True
        ).x

    def excess_at(share: float) -> float:
        if share in (0, 1):  # an end may be a merging, where the corrector has nothing to hold
            return float(excess[last if share else first])
        return float(_excess(_cones(bands, piece, place(share))[1])[0])

    (x,), family = place(brentq(excess_at, 0, 1, xtol=PRECISION)), bands.family
    (k,) = family.zone_at(x[-1]).fold(family.zone.to_k(x[None, :-1]))
    return Transition(float(family.value(x[-1])), k, branch, "II" if excess[last] > 0 else "I")


def _excess(tilt: Array) -> Array:
    """Has the sign of tilt - 1, and stays finite."""
    return 1 - 2 / (1 + tilt)


def _cones(bands: FamilyBands, piece: Piece, x: Array) -> tuple[Array, Array]:
    """The velocities (samples, d) and the tilt (samples,) at these places on a piece."""
    cluster, family = piece.edge.cluster, bands.family
    blocks = bands.sample(x, cluster.rows).slopes[:, :-1, :, cluster.rows]
    if family.has_one_lattice:
        velocities, drifts = principal_velocities(cluster, blocks, family.zone)
    else:
        zones = map(family.zone_at, x[:, -1])
        each = [
            principal_velocities(cluster, b[None], z) for b, z in zip(blocks, zones, strict=True)
        ]
        velocities, drifts = map(np.concatenate, zip(*each, strict=True))
    return velocities, tilt_of(velocities, drifts)
