"""The records of branches, with their velocities, and the changes between type I and type II."""

import numpy as np

from diracfinder.arrays import Array
from diracfinder.classification.describe_points import cone_chirality
from diracfinder.classification.labels import CRITICAL_TILT
from diracfinder.classification.velocities import principal_velocities, tilt_of
from diracfinder.scales import FLAT_ERROR
from diracfinder.solvers.corrector import Nodes
from diracfinder.solvers.zeros import sign_changes, zeros_on_curve
from diracfinder.tracking.events import touching_at
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.gap_tracker import GapTracker
from diracfinder.tracking.pieces import Piece
from diracfinder.tracking.track_records import Branch, Transition


def piece_charge(tracker: GapTracker, piece: Piece) -> int | None:
    """The charge in 3D, taken where the piece is farthest from singular."""
    bands, cluster = tracker.bands, piece.edge.cluster
    if bands.dimension < 3:
        return None
    x = piece.x[np.arange(1, 8) * len(piece.x) // 8]
    blocks = bands.sample(x, cluster.rows).slopes[:, :-1, :, cluster.rows]
    best = np.linalg.svd(cluster.components(blocks), compute_uv=False)[:, -1].argmax()
    if cluster.size == 2 and not piece.edge.is_singular:
        return cone_chirality(blocks[best]) * bands.family.zone_at(x[best, -1]).handedness
    point = touching_at(bands, tracker.gap, x[3 if piece.edge.is_singular else best])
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
    cones = [[part[bool(n) :] for part in _cones_along(bands, p)] for n, p in enumerate(chain)]
    velocities, tilt = map(np.concatenate, zip(*cones, strict=True))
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
        None if chain[0].edge.is_singular else tilt,
    )


def transitions_of(tracker: GapTracker, piece: Piece, branch: int) -> list[Transition]:
    """Where the tilt passes through 1."""
    source, family = piece.source or piece, tracker.bands.family
    if source.transitions is None:
        source.transitions = [] if piece.edge.is_singular else _critical(tracker.bands, source)
    found = []
    for place, becomes in source.transitions:
        x = tracker.group.images(place[None])[(piece.edge.image_of or (None, 0))[1], 0]
        (k,) = family.zone_at(x[-1]).fold(family.zone.to_k(x[None, :-1]))
        found.append(Transition(float(family.value(x[-1])), k, branch, becomes))
    return found


def _critical(bands: FamilyBands, piece: Piece) -> list[tuple[Array, str]]:
    # At an event there is no cone, and so no tilt.
    velocities, tilt = _cones_along(bands, piece)
    is_cone = velocities[:, -1] > FLAT_ERROR * velocities.max()
    x, excess = piece.x[is_cone], _excess(tilt[is_cone])
    if not len(pairs := sign_changes(excess, CRITICAL_TILT)):
        return []

    def test(nodes: Nodes) -> Array:
        return _excess(_cones(bands, piece, nodes.x)[1])

    places = zeros_on_curve(piece.edge.equations, x[pairs], excess[pairs], test).x
    return [
        (x, "II" if after > 0 else "I")
        for x, after in zip(places, excess[pairs[:, 1]], strict=True)
    ]


def _excess(tilt: Array) -> Array:
    """Has the sign of tilt - 1, and stays finite."""
    return 1 - 2 / (1 + tilt)


def _cones_along(bands: FamilyBands, piece: Piece) -> tuple[Array, Array]:
    """The cones at all of its samples, which images share."""
    source = piece.source or piece
    source.cones = source.cones or _cones(bands, source, source.x)
    return source.cones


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
