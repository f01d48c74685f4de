"""The Chern number of the occupied bands of a 2D insulator.

C = ∫ (∂x Ay - ∂y Ax) d²k / 2π, with A = i⟨u|∇u⟩. It is summed over the plaquettes of a mesh, as the
phase of the product of det⟨u|u'⟩ round each. Rows and columns across which the states turn are
halved until none does, which resolves however narrow a gap.
"""

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.classification.flux import GOOD_OVERLAP
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import MAX_DEPTH
from diracfinder.scales import BUDGET, MOST_NUMBERS

FIRST_MESH = 16


def chern_number(bands: Bands, occupied: int, through: Array) -> int | None:
    """In right-handed x. The mesh passes `through` the gap's minima, (points, 2)."""
    even = (np.arange(FIRST_MESH) + 0.37) / FIRST_MESH
    ticks = [np.unique(np.r_[even, np.round(axis, 12) % 1]) for axis in through.T]
    for _ in range(MAX_DEPTH if bands.has_all else 0):
        x = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
        if x.size * bands.cost > 2 * BUDGET or x.size * bands.count * occupied > MOST_NUMBERS:
            break
        states = bands.states(x.reshape(-1, 2), slice(occupied))[1].reshape(
            *x.shape[:2], -1, occupied
        )
        links = [np.linalg.det(dagger(states) @ np.roll(states, -1, axis)) for axis in (0, 1)]
        long = [(np.abs(link) < GOOD_OVERLAP).any(axis=1 - axis) for axis, link in enumerate(links)]
        if not (long[0].any() or long[1].any()):
            loops = (
                links[0] * np.roll(links[1], -1, 0) * (np.roll(links[0], -1, 1) * links[1]).conj()
            )
            return round(-np.angle(loops).sum() / (2 * np.pi))
        middles = [own + np.diff(own, append=own[0] + 1) / 2 for own in ticks]
        ticks = [
            np.sort(np.r_[t, m[cut] % 1]) for t, m, cut in zip(ticks, middles, long, strict=True)
        ]
    return None
