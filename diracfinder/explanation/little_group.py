"""The operations that leave a touching in place, and what they do to the bands that meet.

With V the states of those bands, an operation acts as ρ = V† D V, or V† D V* if it reverses time. A
term X may be added to their block of H if ± ρ X ρ† = X for every operation, with X conjugated
alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, length, nearest_image
from diracfinder.explanation.crystal import Crystal, matrix_at
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.series import unpack
from diracfinder.scales import MARGIN, RESOLUTION, SIMPLE_ERROR, TIGHT
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.operations import Learned


class Action(NamedTuple):
    """One operation of a little group."""

    member: Learned
    whole: Array  # D(k)
    matrix: Array  # ρ
    linear: Array  # its M on the axes along which the model hops

    @property
    def reverses(self) -> bool:
        """Whether it is antiunitary."""
        return self.member.operation.reverses

    @property
    def flips(self) -> bool:
        """Whether it changes the sign of H."""
        return self.member.operation.flips

    @property
    def is_unitary(self) -> bool:
        """Whether it is an operation of the space group."""
        return not (self.reverses or self.flips)

    @property
    def is_local(self) -> bool:
        """Whether it leaves every k in place."""
        return bool((self.linear == np.eye(len(self.linear))).all())


Test = Callable[[Action], bool]


@dataclass(frozen=True, eq=False)
class LittleGroup:
    """At one touching. The internal symmetries are among the actions."""

    k: Array
    cluster: Cluster
    spread: float  # of the energies of its bands
    states: Array  # (n, m): V
    slopes: Array  # (d, m, m): V† dH/dk V
    actions: list[Action]
    is_complete: bool  # each operation of the bands that keeps k has a matrix

    @classmethod
    def at(
        cls,
        crystal: Crystal,
        bands: Bands,
        k: Array,
        cluster: Cluster,
        axes: list[int],
        error: float,
    ) -> "LittleGroup":
        """At the most symmetric place within `error` of k where the gap is closed as well."""
        on_k = np.array([member.operation.on_k for member in crystal.members])

        def offsets(k: Array, matrices: Array) -> Array:
            return nearest_image(k @ matrices - k) * np.isin(np.arange(len(k)), axes)

        energies = bands.energies(k[None])[0]
        closed = MARGIN * np.ptp(energies[cluster.rows]) + TIGHT * np.ptp(
            bands.energies(k[None] + 0.1)
        )
        apart = offsets(k, on_k)
        while error > SIMPLE_ERROR:
            near = length(apart) <= error
            trial, error = k + apart[near].mean(axis=0), error / MARGIN
            is_fixed = length(offsets(trial, on_k[near])).max() < SIMPLE_ERROR
            if is_fixed and np.ptp(bands.energies(trial[None])[0, cluster.rows]) <= closed:
                k = trial
                break
        (energies,), (states,), (slopes,) = bands.sample(k[None], cluster.rows)
        kept = np.flatnonzero(length(offsets(k, on_k)) <= SIMPLE_ERROR)
        members = [crystal.members[n] for n in kept]
        members += [members[0]._replace(matrix=matrix) for matrix in crystal.internal]
        actions = []
        for member in members:
            whole, operation = matrix_at(member, k), member.operation
            matrix = dagger(states) @ whole @ (states.conj() if operation.reverses else states)
            # One that flips the energy may take these bands to others, and then says nothing.
            if np.linalg.norm(matrix) ** 2 > cluster.size - RESOLUTION:
                actions.append(Action(member, whole, matrix, operation.on_k[np.ix_(axes, axes)]))
        wanted = crystal.on_k[length(offsets(k, crystal.on_k)) <= SIMPLE_ERROR]
        known = {bytes(action.linear) for action in actions if not action.flips}
        is_complete = all(bytes(own[np.ix_(axes, axes)]) in known for own in wanted)
        spread = float(np.ptp(energies[cluster.rows]))
        return cls(k, cluster, spread, states, slopes[..., cluster.rows], actions, is_complete)

    def allowed(self, counts: Test) -> Array:
        """(terms, m, m): an orthonormal basis of the traceless X that these operations allow."""
        size = self.cluster.size
        form = np.outer(*[np.eye(size).ravel()] * 2)
        for action, change in zip(self.actions, self._changes, strict=True):
            form += change if counts(action) else 0
        values, vectors = np.linalg.eigh(form)
        return unpack(vectors[:, values < RESOLUTION**2].T.reshape(-1, size, size)) / 2

    @cached_property
    def _changes(self) -> list[Array]:
        """For each action, the squared change of X as a form in the coordinates Re + Im of X."""
        size = self.cluster.size
        basis, changes = unpack(np.eye(size**2).reshape(-1, size, size)) / 2, []
        for action in self.actions:
            image = (
                action.matrix @ (basis.conj() if action.reverses else basis) @ dagger(action.matrix)
            )
            image = (image.real + image.imag).reshape(size**2, -1) * (1 - 2 * action.flips)
            changes.append((image - np.eye(size**2)) @ (image.T - np.eye(size**2)))
        return changes
