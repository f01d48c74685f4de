"""Splits the bands that meet into representations, and labels each by what is computed of it.

The eigenspaces of a random allowed term are the irreducible ones, with time reversal counted. The
matrix of an operation is learned only up to a phase; docs/conventions.md says how that is fixed.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, lattice_points
from diracfinder.classification.records import Irrep
from diracfinder.explanation.crystal import Crystal
from diracfinder.explanation.little_group import Action, LittleGroup, Test
from diracfinder.hamiltonian.table import SPINLESS
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import FLAT_ERROR, RESOLUTION
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.operations import Operation


class Representations(NamedTuple):
    """Those that meet at one touching."""

    symbol: str  # of the unitary little group
    irreps: tuple[Irrep, ...]
    contrast: str | None  # what tells them apart, if one operation does


def subspaces(group: LittleGroup, counts: Test) -> list[Array]:
    """The states (m, dimension) of each irreducible representation of these operations."""
    terms = group.allowed(counts)
    mixture = np.random.default_rng(0).normal(size=len(terms))
    values, vectors = np.linalg.eigh(np.tensordot(mixture, terms, 1))
    return np.split(vectors, 1 + np.flatnonzero(np.diff(values) > FLAT_ERROR), axis=1)


def representations_of(
    group: LittleGroup, crystal: Crystal, zone: Zone, spin: str | None
) -> Representations:
    """`spin` is what the source knows of it."""
    unitary = [action for action in group.actions if action.is_unitary]
    spaces, whole = subspaces(group, lambda action: not action.flips), zone.unsliced
    linear = np.unique([action.linear for action in unitary], axis=0)
    symbol = Group(linear, linear, linear[:, 0]).name if whole.dimension <= 3 else "1"
    labels, contrasts = [[f"dimension {space.shape[1]}"] for space in spaces], []
    momenta: list[tuple[float, ...]] = [()] * len(spaces)
    if rotation := _highest_rotation(unitary, whole):
        order = _order(rotation.linear)
        momenta = _angular_momenta(rotation, order, group, spaces, _offsets(crystal, spin, whole))
        names = [_fractions(own) for own in momenta]
        for label, name in zip(labels, names, strict=True):
            label.append(f"j = {name}")
        if len(set(names)) > 1:
            axis = (
                f"the screw C{order}"
                if is_nonsymmorphic(rotation.member.operation)
                else f"C{order}"
            )
            listed = " and ".join(sorted(set(names), key=lambda own: own.lstrip("±−")))
            contrasts.append(f"{axis}: bands with j = {listed} cross")
    # With a conserved quantity, the signs of different sectors cannot be compared.
    for kind, action in () if crystal.internal else _reflections(unitary):
        if signs := _signs(action, spaces):
            for label, sign in zip(labels, signs, strict=True):
                label.append(f"{kind} {sign}")
            if len(set(signs)) > 1:
                name = "inversion" if kind == "parity" else f"a {kind}"
                contrasts.append(
                    f"{name}: bands of opposite {'parity' if kind == 'parity' else 'sign'} cross"
                )
    # Back in the gauge of the user's own cells.
    phases = np.exp(2j * np.pi * crystal.cell @ group.k)[:, None]
    irreps = [
        Irrep(space.shape[1], ", ".join(label), own, np.array([states.real, states.imag]))
        for space, label, own in zip(spaces, labels, momenta, strict=True)
        for states in [phases * (group.states @ space)]
    ]
    irreps.sort(key=lambda own: (-own.dimension, sum(j**2 for j in own.angular_momenta), own.label))
    return Representations(symbol, tuple(irreps), next(iter(contrasts), None))


def is_nonsymmorphic(operation: Operation) -> bool:
    """Whether it is a glide or a screw, with whichever lattice vector it is joined."""
    power, total = operation, np.eye(len(operation.turn))
    for _ in range(_order(operation.turn) - 1):
        power, total = power.then(operation), total + power.turn
    steps = lattice_points((0, 1, -1, 2, -2, 3), len(total)) @ total
    is_whole = (power.order == np.arange(len(power.order))).all()
    return not (is_whole and (steps == power.shifts[0]).all(axis=1).any())


def _order(matrix: Array) -> int:
    return next(
        n for n in (1, 2, 3, 4, 6) if np.trace(np.linalg.matrix_power(matrix, n)) == len(matrix)
    )


def _highest_rotation(unitary: list[Action], zone: Zone) -> Action | None:
    """Anticlockwise about the axis that is nearest to z, then y, then x."""

    def rank(action: Action) -> tuple[float, ...]:
        # The matrices M act on k as the inverse of the turn in space.
        if zone.dimension == 2:
            return _order(action.linear), action.linear[1, 0] * zone.handedness
        cartesian = np.linalg.pinv(zone.cartesian_basis) @ action.linear @ zone.cartesian_basis
        axis = (cartesian - cartesian.T)[[2, 0, 1], [1, 2, 0]]
        return _order(action.linear), *np.round(axis[::-1], 6)

    proper = [a for a in unitary if np.linalg.det(a.linear) > 0 and not a.is_local]
    return max(proper, key=rank, default=None)


def _offsets(crystal: Crystal, spin: str | None, zone: Zone) -> tuple[float, ...]:
    """Whether j is whole or half: by the source, or by the square of time reversal."""
    if spin is not None:
        return (0.0,) if spin == SPINLESS else (0.5,)
    for member in crystal.members:
        operation = member.operation
        # T itself; or in three dimensions PT, which has the same square.
        trace = np.trace(operation.turn[np.ix_(zone.axes, zone.axes)])
        if operation.reverses and not operation.flips and trace in (zone.dimension, -3):
            square = member.then(member)
            if not square.operation.shifts.any() and np.allclose(
                square.matrix, square.matrix[0, 0] * np.eye(len(square.matrix))
            ):
                return (0.5 * (np.trace(square.matrix).real < 0),)
    return 0.0, 0.5


def _angular_momenta(
    rotation: Action,
    order: int,
    group: LittleGroup,
    spaces: list[Array],
    offsets: tuple[float, ...],
) -> list[tuple[float, ...]]:
    """For each space. D is the inverse of the rotation, so its eigenvalues are exp(2πij/n)."""
    every = np.linalg.eigvals(rotation.whole)
    own = [np.linalg.eigvals(dagger(space) @ rotation.matrix @ space) for space in spaces]
    meeting, turn = np.concatenate(own), rotation.linear
    # A mirror through the axis, or PT, takes each j to -j within its own representation.
    is_paired = any(
        (
            a.linear @ turn
            == np.linalg.matrix_power(turn, 1 if a.reverses else order - 1) @ a.linear
        ).all()
        for a in group.actions
        if not a.flips and (a.reverses or order > 2)
    )

    def momenta(values: Array, zero: complex, shift: float) -> Array:
        j = np.rint(np.angle(values / zero) * order / (2 * np.pi)) + shift
        return np.sort(order / 2 - (order / 2 - j) % order)

    def is_lopsided(j: Array) -> bool:
        return not np.array_equal(j[j < order / 2], -j[j < order / 2][::-1])

    def one(value: complex) -> float:
        # A conserved quantity leaves a phase for each sector, which shows in the nth power.
        sets = [v[np.abs((v / value) ** order - 1) < RESOLUTION] for v in (every, meeting, *own)]
        zero = min(sets[0], key=lambda z: round(np.angle(z) % (2 * np.pi), 6))

        def cost(shift: float) -> tuple[Any, ...]:
            whole, met, *each = (momenta(values, zero, shift) for values in sets)
            unpaired = is_paired * sum(map(is_lopsided, each))
            return (
                unpaired,
                is_lopsided(whole),
                shift % 1,
                whole @ whole,
                is_lopsided(met),
                met @ met,
            )

        best = min((n + offset for offset in offsets for n in range(order)), key=cost)
        return float(momenta(np.array([value]), zero, best)[0]) + 0.0

    return [tuple(sorted(map(one, values))) for values in own]


def _fractions(momenta: tuple[float, ...]) -> str:
    left, parts = list(momenta), []
    while left:
        left.remove(j := min(left, key=lambda own: (abs(own), -own)))
        is_pair = bool(j) and -j in left
        if is_pair:
            left.remove(-j)
        parts.append(("±" if is_pair else "−" * (j < 0)) + str(Fraction(abs(j))))
    return ", ".join(parts)


def _reflections(unitary: list[Action]) -> list[tuple[str, Action]]:
    """Inversion; or else the mirrors."""
    size = len(unitary[0].linear)
    mirrors = [a for a in unitary if np.trace(a.linear) == size - 2 and np.linalg.det(a.linear) < 0]
    inversions = [("parity", a) for a in unitary if size != 2 and np.trace(a.linear) == -size]
    named = [("glide" if is_nonsymmorphic(a.member.operation) else "mirror", a) for a in mirrors]
    return (inversions or named)[:1]


def _signs(action: Action, spaces: list[Array]) -> list[str]:
    """Of each space, with + for the commoner among all bands; none unless each has one sign."""
    values = np.array([np.trace(dagger(s) @ action.matrix @ s) / s.shape[1] for s in spaces])
    trace = np.trace(action.whole)
    ratios = values / np.exp(1j * np.angle(trace if abs(trace) > RESOLUTION else values[0]))
    if np.abs(ratios**2 - 1).max() > RESOLUTION:
        return []
    return ["+" if ratio.real > 0 else "−" for ratio in ratios]
