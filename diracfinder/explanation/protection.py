"""Says whether each touching survives every small term that keeps the model's symmetry.

It does if it has a charge, or if every allowed term X is J δ for a step δ that the little group
keeps: the touching then only moves. The smallest set of operations for which that holds is the
reason. Otherwise allowed terms are added to the hoppings, and the gap is searched again nearby.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger, generic_points, length, uneven_shares
from diracfinder.classification.orbits import UNRESOLVED
from diracfinder.classification.records import Junction, Manifold, Point
from diracfinder.explanation.crystal import Crystal, bands_in_k, crystal_of, table_of_blocks
from diracfinder.explanation.little_group import Action, LittleGroup, Test
from diracfinder.explanation.representations import (
    Representations,
    is_nonsymmorphic,
    representations_of,
    subspaces,
)
from diracfinder.hamiltonian.box import to_search
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.hamiltonian.zone import Zone
from diracfinder.manifolds.extent import all_round
from diracfinder.scales import (
    FLAT_ERROR,
    GAP_TOL,
    LADDER,
    LOCAL,
    MARGIN,
    RESOLUTION,
    SEEDS_AT_ONCE,
    SIMPLE_ERROR,
    SPACING,
)
from diracfinder.solvers.minimiser import minimise
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.average import mean_of
from diracfinder.symmetry.operations import Blocks

Listed = Point | Manifold | Junction

# The size of an added term, as a share of the width. It moves a cubic touching by less than LOCAL.
SMALL_TERM = 1e-6


class Verdict(NamedTuple):
    """Whether a touching is protected, and why."""

    protected: bool | None
    protection: str


def explained(
    table: HoppingTable, zone: Zone, scales: Scales, *lists: Sequence[Any]
) -> list[list[Any]]:
    """The same lists of points, manifolds and junctions, with their protection filled in."""
    touchings = [r for own in lists for r in own if getattr(r, "kind", "") != "avoided"]
    crystal = crystal_of(table, scales.gap_tol) if touchings else None
    explainer = crystal and _Explainer(table, crystal, zone, scales, touchings)
    verdicts: dict[Any, Verdict] = {}

    def filled(record: Listed) -> Listed:
        if record not in touchings or getattr(record, "dimension", 0) == zone.dimension:
            return record
        groups = explainer.groups_at(record) if explainer else []
        named = explainer.named(groups[0]) if explainer and groups else None
        if (
            key := (type(record), record.orbit if record.orbit is not None else id(record))
        ) not in verdicts:
            if explainer and named:
                found = [explainer.verdict(record, group, named) for group in groups]
                verdicts[key] = min(found, key=lambda own: [False, None, True].index(own.protected))
            elif _has_charge(record):
                verdicts[key] = Verdict(True, "its charge")
            else:
                cause = (
                    "the gap opens once the fit is symmetrised"
                    if crystal
                    else "the cell is too large"
                )
                verdicts[key] = Verdict(None, cause)
        facts: dict[str, Any] = verdicts[key]._asdict()
        if named and not zone.is_box:
            keeps_states = not isinstance(record, Manifold)
            irreps = tuple(
                own if keeps_states else replace(own, states=None) for own in named.irreps
            )
            facts |= {"little_group": named.symbol, "irreps": irreps}
        return replace(record, **facts)

    return [list(map(filled, own)) for own in lists]


def _has_charge(record: Listed) -> bool:
    return bool(getattr(record, "charge", 0)) and UNRESOLVED not in (record.caution or "")


class _Explainer:
    def __init__(
        self,
        table: HoppingTable,
        crystal: Crystal,
        zone: Zone,
        scales: Scales,
        listed: list[Listed],
    ) -> None:
        self.table, self.crystal, self.zone, self.scales = table, crystal, zone, scales
        self.bands, self.axes = bands_in_k(crystal.hoppings), list(zone.hopping_axes)
        self.points = [record for record in listed if isinstance(record, Point)]
        self.exact = scales._replace(gap_tol=min(scales.gap_tol, GAP_TOL * scales.width))

    def groups_at(self, record: Listed) -> list[LittleGroup]:
        """The little group of a point; or those at a few general places of a line or surface."""
        first, stop = record.bands[0], record.bands[-1] + 1
        cluster = Cluster(first, getattr(record, "occupied", (first + stop) // 2), stop)
        if isinstance(record, Manifold):
            places = record.k[(uneven_shares(3) * len(record.k)).astype(int)]
            error = MARGIN * FLAT_ERROR
        else:
            places, error = record.k[None], SPACING if self.crystal.is_averaged else RESOLUTION
        groups = []
        for k in places:
            own = cluster
            if (
                self.crystal.is_averaged
            ):  # its touching lies a little way off, and may have more bands
                bands = bands_in_k(self.zone.restrict(self.crystal.hoppings))
                generic = bands.energies(generic_points(1, self.zone.dimension))[0]
                own = own.widened(generic, self.scales.gap_tol / MARGIN)
                (x,), (energies,), *_ = newton(bands, self._x(k)[None], own, self.exact, SPACING)
                if own.splitting(energies) > self.scales.gap_tol or length(x - self._x(k)) > LOCAL:
                    continue
                k, own = self.zone.to_k(x), own.widened(energies, self.scales.gap_tol)
            k = k if self.table.box is None else to_search(self.table.box, k)
            groups.append(LittleGroup.at(self.crystal, self.bands, k, own, self.axes, error))
        # A sample of a line may happen to lie on a point of higher symmetry.
        least = min((len(group.actions) for group in groups), default=0)
        return [group for group in groups if len(group.actions) == least]

    def named(self, group: LittleGroup) -> Representations:
        if self.zone.is_box:
            return Representations("", (), None)
        return representations_of(group, self.crystal, self.zone, self.table.spin)

    def verdict(self, record: Listed, group: LittleGroup, named: Representations) -> Verdict:
        if reasons := ["its charge"] * _has_charge(record) + self._reasons(record, group, named):
            return Verdict(True, ", and by ".join(reasons))
        is_crossing = isinstance(record, Junction) and record.label == "line crossing"
        if not is_crossing and self._survives(record, group):
            has_winding = getattr(record, "winding", 0) and any(
                a.is_local for a in group.actions[1:]
            )
            cause = "its winding" if has_winding else "its little group"
            return Verdict(
                True, f"{cause}: terms that keep the symmetry split it, but leave no gap"
            )
        if self.zone.is_box:
            return Verdict(None, "rotations and mirrors are not sought in a box")
        if not group.is_complete or self.table.is_noisy and not self.crystal.is_averaged:
            return Verdict(
                None, "the bands have a symmetry that could not be found in the orbitals"
            )
        if self.table.symmetrized == "partly" or self.crystal.is_averaged and record.caution:
            return Verdict(None, "the noise of the fit hides it")
        return Verdict(
            False,
            f"a term that keeps the symmetry {'parts its lines' if is_crossing else 'opens it'}",
        )

    def _reasons(self, record: Listed, group: LittleGroup, named: Representations) -> list[str]:
        is_linear = getattr(record, "kind", "") == "dirac" or record.label == "nodal line"

        def holds(counts: Test) -> bool:
            return self._only_moves(group, counts, SIMPLE_ERROR if is_linear else RESOLUTION)

        def is_internal(action: Action) -> bool:
            return action.is_local and action.is_unitary

        if holds(lambda _: False):
            return [] if _has_charge(record) else ["its charge"]
        if holds(is_internal):
            return [
                "a conserved quantity, or a mirror in its plane: bands of different sectors cross"
            ]
        is_pi = np.isclose(getattr(record, "berry_phase", None) or 0, np.pi)
        quantised, reasons = ": its Berry phase of π is quantised" * bool(is_pi), []
        if holds(lambda action: action.is_local and not action.flips):
            name = "C2T" if len(self.axes) == 2 else "PT"
            reasons.append(name + (quantised or " and a conserved quantity"))
        if holds(lambda a: a.is_unitary) or (not reasons and holds(lambda a: not a.flips)):
            reasons.append(_by_representations(group, named))
        if not reasons and holds(lambda a: not a.flips or a.is_local and not a.reverses):
            is_alone = holds(lambda a: a.is_local and not a.reverses)
            reasons.append("chiral symmetry" + (quantised if is_alone else " and its little group"))
        if not reasons and holds(lambda _: True):
            reasons.append(
                "a symmetry that reverses the energy, such as that of particles and holes"
            )
        return reasons

    def _only_moves(self, group: LittleGroup, counts: Test, least_slope: float) -> bool:
        """Whether each term that these operations allow is J δ, for a δ that they all keep."""
        from scipy.linalg import null_space

        if not len(terms := group.cluster.components(group.allowed(counts))):
            return True
        steps = (self.zone.basis / self.zone.units)[:, self.axes]
        moves = [steps @ action.linear - steps for action in group.actions if counts(action)]
        kept = null_space(np.hstack([0 * steps, *moves]).T).T @ steps
        slopes = kept @ group.cluster.components(group.slopes[self.axes])
        _, singular, reached = np.linalg.svd(slopes, full_matrices=False)
        reached = reached[singular > least_slope * self.scales.width]
        return bool(np.abs(terms - terms @ reached.T @ reached).max() < RESOLUTION)

    def _survives(self, record: Listed, group: LittleGroup) -> bool:
        """Whether the gap closes nearby for each of several random allowed terms, of both signs."""
        terms, cluster = group.allowed(lambda _: True), group.cluster
        size = max(SMALL_TERM * self.scales.width, MARGIN**2 * group.spread)
        x = self._x(group.k) if self.table.box is None else group.k[list(self.zone.axes)]
        others = [p.k for p in self.points if p is not record and p.bands == record.bands]
        apart = self.zone.distance(
            np.reshape(others, (-1, len(group.k))) - record.k.reshape(-1, len(group.k))[0]
        )
        reach = min(LOCAL, apart.min(initial=1) / 2)
        radii = reach / LADDER ** np.arange(1, 8)
        around = all_round(len(x), sparse=True) + generic_points(1, len(x)) / MARGIN
        starts, steps = (
            x + (radii[:, None, None] * around).reshape(-1, len(x)),
            radii.repeat(len(around)),
        )
        scales = self.scales._replace(gap_tol=size * RESOLUTION / MARGIN)
        mixtures = np.random.default_rng(1).normal(size=(SEEDS_AT_ONCE, len(terms)))
        for mixture in np.vstack([np.eye(len(terms)), mixtures][: 1 + (len(terms) > 1)]):
            term = (
                group.states
                @ np.tensordot(mixture / length(mixture), terms, 1)
                @ dagger(group.states)
            )
            onsite = Blocks(np.zeros((1, len(group.k)), int), term[None, None])
            members = [a.member for a in group.actions if a.member.operation.key != self._identity]
            mean = table_of_blocks(
                mean_of([onsite, *(m.applied(onsite) for m in members)]), self.crystal.hoppings
            )
            for strength in size, -size:
                bands = bands_in_k(self.zone.restrict(self._with(mean, strength)))
                # The gap itself is minimised, since the other bands of the cluster may part.
                pair = Cluster(cluster.split - 1, cluster.split, cluster.split + 1)
                pair = pair.widened(bands.energies(generic_points(1, len(x)))[0], scales.gap_tol)
                runs = (run(bands, starts, pair, scales, steps) for run in (newton, minimise))
                if not any(_closes(ends, pair, x, reach, scales) for ends in runs):
                    return False
        return True

    @property
    def _identity(self) -> Any:
        return self.crystal.members[0].operation.key

    def _with(self, term: Hoppings, strength: float) -> Hoppings:
        own = self.crystal.hoppings
        total = replace(
            Hoppings.joined((own, 1.0), (term, strength)), is_polynomial=own.is_polynomial
        )
        return total.with_overlaps(own.overlaps) if own.overlaps else total

    def _x(self, k: Array) -> Array:
        return (k - self.zone.origin) @ np.linalg.pinv(self.zone.basis)


def _closes(ends: Any, pair: Cluster, x: Array, reach: float, scales: Scales) -> bool:
    return bool(((pair.gap(ends.energies) <= scales.gap_tol) & (length(ends.x - x) < reach)).any())


def _by_representations(group: LittleGroup, named: Representations) -> str:
    if len(named.irreps) != 1:
        return named.contrast or "its little group: bands of different representations cross"
    phrase = f"one representation of dimension {group.cluster.size}"
    if len(subspaces(group, lambda action: action.is_unitary)) > 1:
        phrase += ", a Kramers pair" if group.cluster.size == 2 else ", joined by time reversal"
    is_screw = any(is_nonsymmorphic(a.member.operation) for a in group.actions if not a.flips)
    return phrase + ", with a glide or screw" * is_screw
