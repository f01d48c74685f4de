"""Wilson loops of the occupied bands, on a mesh whose convergence is checked.

Each link of the mesh carries the overlap matrix ⟨u|u'⟩. Rows and columns across which the states
turn are halved until none does, which resolves however narrow a gap. The phase of the product of
the determinants round a plaquette is then its Berry flux, for A = i⟨u|∇u⟩.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.classification.flux import GOOD_OVERLAP
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import MAX_DEPTH
from diracfinder.scales import BUDGET, MOST_NUMBERS

FIRST_MESH = 16


class Mesh(NamedTuple):
    """Over one or two axes."""

    states: Array  # (*nodes, n, occupied)
    overlaps: list[Array]  # for each axis, (*links, occupied, occupied)

    @property
    def flux(self) -> float:
        """The sum of the phases round the plaquettes."""
        first, second = map(np.linalg.det, self.overlaps)
        count = second.shape[1]
        top = np.roll(first, -1, 1)[:, :count]
        return float(
            np.angle(first[:, :count] * np.roll(second, -1, 0) * (top * second).conj()).sum()
        )


def mesh_of(
    bands: Bands,
    occupied: int,
    origin: Array,
    periods: Array,
    through: Array,
    half: bool = False,
    least: float = GOOD_OVERLAP,
) -> Mesh | None:
    """On x = origin + s @ periods, passing the s of `through`; None if it does not converge.

    With `half`, the last s runs only from 0 to 1/2.
    """
    even = (np.arange(FIRST_MESH) + 0.5) / FIRST_MESH
    through = np.round(np.vstack([through, -through]) if half else through, 12) % 1
    ticks = [np.unique(np.r_[even, axis]) for axis in through.T]
    if half:
        ticks[-1] = np.unique(np.r_[0, ticks[-1][ticks[-1] < 0.5], 0.5])

    def states_on(own: list[Array]) -> Array:
        s = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1)
        vectors = bands.states(origin + s.reshape(-1, len(own)) @ periods, slice(occupied))[1]
        return vectors.reshape(*s.shape[:-1], -1, occupied)

    states = None
    for _ in range(MAX_DEPTH if bands.has_all else 0):
        nodes = np.prod([len(own) for own in ticks])
        if nodes * bands.cost > BUDGET or 2 * nodes * bands.count * occupied > MOST_NUMBERS:
            break
        states = states_on(ticks) if states is None else states
        overlaps = [dagger(states) @ np.roll(states, -1, axis) for axis in range(len(ticks))]
        overlaps[-1] = overlaps[-1][:, :-1] if half else overlaps[-1]
        sizes = [np.moveaxis(np.abs(np.linalg.det(own)), n, 0) for n, own in enumerate(overlaps)]
        long = [np.flatnonzero(own.reshape(len(own), -1).min(axis=1) < least) for own in sizes]
        if not any(map(len, long)):
            return Mesh(states, overlaps)
        for axis, cut in ((axis, cut) for axis, cut in enumerate(long) if len(cut)):
            own = ticks[axis]
            middles = (own + np.diff(own, append=own[0] + 1) / 2)[cut]
            new = states_on([*ticks[:axis], middles, *ticks[axis + 1 :]])
            order = (merged := np.r_[own, middles]).argsort()
            ticks[axis], states = (
                merged[order],
                np.concatenate([states, new], axis).take(order, axis),
            )
    return None


def chern_number(bands: Bands, occupied: int, *plane: Array) -> int | None:
    """C = ∫ (∂₁A₂ - ∂₂A₁) d²s / 2π. The `plane` is given as to `mesh_of`."""
    origin, periods, through = plane
    mesh = mesh_of(bands, occupied, origin, periods, through)
    return mesh and round(-mesh.flux / (2 * np.pi))


def z2_index(bands: Bands, occupied: int, *plane: Array) -> int | None:
    """The flux through half of a plane that time reversal keeps, less the phases of its two rims.

    On each rim the eigenphases of the Wilson loop are Kramers pairs, so their sum is known to 4π.
    """
    origin, periods, through = plane
    if (mesh := mesh_of(bands, occupied, origin, periods, through, half=True)) is None:
        return None
    rims = []
    for links in mesh.overlaps[0][:, 0], mesh.overlaps[0][:, -1]:
        phases = np.sort(np.angle(np.linalg.eigvals(np.linalg.multi_dot(list(links)))))
        spaces = np.diff(phases, append=phases[0] + 2 * np.pi)
        # The cut goes through the widest space, which must not be that within a pair.
        if np.roll(spaces, -1 - spaces.argmax())[::2].max() > spaces.max() / 2:
            return None
        rims.append(phases.sum() + 2 * np.pi * (1 + spaces.argmax()))
    return round((mesh.flux - rims[0] + rims[1]) / (2 * np.pi)) % 2
