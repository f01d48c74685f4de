"""The charge of a touching: the Berry flux of the occupied bands through a surface round it.

The surface is a mesh of triangles. Each edge carries det⟨u|u'⟩ of the occupied states at its ends,
and the flux is the sum of the phases of their products round each triangle. That is exact once no
triangle holds much phase, so edges across which the states turn are halved until none does.
"""

import numpy as np

from diracfinder.arrays import Array, dagger, lattice_points, length
from diracfinder.classification.enclosure import Enclosure
from diracfinder.hamiltonian.cells import MAX_DEPTH
from diracfinder.scales import LADDER
from diracfinder.search.features import Touching
from diracfinder.solvers.newton import Scales, single_if_tolerated
from diracfinder.solvers.target import BandFamily

# An edge is short enough if the states at its ends overlap this well. Three such edges enclose
# far less than the phase π at which a multiple of 2π could hide.
GOOD_OVERLAP = 0.9
# Nodes of the mesh. Only a gap that closes along a curve of the surface needs more.
MAX_MESH = 30_000
# Turns the first mesh off every symmetry element, on which lower gaps may be closed.
_TURN = np.linalg.qr([[0.8, 0.31, 0.17], [-0.23, 0.9, 0.41], [0.11, -0.37, 0.7]])[0]


def berry_charge(
    bands: BandFamily, point: Touching, enclosure: Enclosure, scales: Scales
) -> int | None:
    """The flux, +1 for H = x·σ; None if no surface with an open gap gave a smooth mesh."""
    for scale in LADDER ** np.arange(1 + int(np.log(enclosure.room) / np.log(LADDER))):
        surface = enclosure._replace(axes=scale * enclosure.axes)
        if (flux := _flux(bands, point, surface, scales)) is not None:
            return flux
    return None


def _flux(bands: BandFamily, point: Touching, surface: Enclosure, scales: Scales) -> int | None:
    from scipy.spatial import ConvexHull

    # All the occupied bands need only this gap to be open. A window has just those that meet.
    rows = slice(point.cluster.start if bands.first else 0, point.cluster.split)
    source = single_if_tolerated(bands, scales)
    fresh = lattice_points((-1.0, -0.42, 0.0, 0.42, 1.0), 3)
    fresh = fresh[np.abs(fresh).max(axis=1) == 1] @ _TURN
    nodes, states = np.zeros((0, 3)), list[Array]()
    links: dict[tuple[int, int], complex] = {}  # most edges outlast their round
    for _ in range(MAX_DEPTH):
        fresh = fresh / length(fresh)[:, None]
        energies, vectors = source.states(point.x + surface.offsets(fresh), rows)
        if point.cluster.gap(energies).min() <= scales.gap_tol or len(nodes) > MAX_MESH:
            return None
        nodes, states = np.vstack([nodes, fresh]), [*states, *vectors]
        triangles = ConvexHull(nodes).simplices
        sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
        edges = list(map(tuple, np.sort(sides).tolist()))
        if new := list(set(edges) - links.keys()):
            first, second = (np.array([states[n] for n in ends]) for ends in zip(*new, strict=True))
            links |= zip(new, np.linalg.det(dagger(first) @ second), strict=True)
        along = np.array([links[edge] for edge in edges])
        if not (long := np.abs(along) < GOOD_OVERLAP).any():
            loops = np.where(sides[:, 0] < sides[:, 1], along, along.conj()).reshape(-1, 3)
            senses = np.sign(np.linalg.det(nodes[triangles]))
            return round(-senses @ np.angle(loops.prod(axis=1)) / (2 * np.pi))
        fresh = nodes[np.unique(np.sort(sides[long]), axis=0)].sum(axis=1)
    return None
