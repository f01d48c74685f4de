"""Shares the budget of a proof among the gaps, and records what was proved."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from diracfinder.arrays import spread
from diracfinder.classification.records import Certificate
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import RESOLUTION
from diracfinder.search.features import Features
from diracfinder.search.plan import Plan
from diracfinder.search.proof import Proof, default_budget, prove
from diracfinder.search.symmetry_bound import ProvedSymmetry, proved_symmetry
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.group import Group

# Places kept of the part of the zone that a proof left.
UNPROVEN_SAMPLES = 200


def certificate_of(
    found: list[Features],
    table: HoppingTable,
    zone: Zone,
    plan: Plan,
    certify: bool | int,
) -> tuple[Certificate, list[str]]:
    """Prove each gap, and that the gaps not chosen stay out of the window. Also the warnings."""
    if plan.bands.overlap is not None:
        nothing = Certificate(False, RESOLUTION, 1.0, zone.origin[None])
        return nothing, ["certify does not cover models with overlaps, so nothing was proved."]
    budget = default_budget(plan.bands) if certify is True else certify
    # The matrices of a large cell's operations would cost more than they save.
    usable = found and not plan.bands.series.is_sparse
    group = found[0].group.exact_part if usable else Group.trivial(zone)
    symmetry = proved_symmetry(table, zone, group, plan.scales.gap_tol)
    claims: list[Callable[[int], Proof]] = [
        partial(prove, features, zone, plan.grid, symmetry=symmetry) for features in found
    ]
    claims[:0] = _claims_outside(found[0], plan, zone, symmetry) if found else []
    proofs = []
    for index, claim in enumerate(claims):
        # Each may use up to twice its even share, and passes on what it does not need.
        proofs.append(claim(min(budget, 2 * budget // (len(claims) - index))))
        budget -= proofs[-1].work
    left = np.concatenate([np.zeros((0, zone.dimension)), *(proof.left for proof in proofs)])
    certificate = Certificate(
        complete=not len(left) and not plan.skipped,
        radius=max([RESOLUTION, *(proof.radius for proof in proofs)])
        * float(zone.units[list(zone.axes)].max()),
        unresolved=min(1.0, float(sum(proof.share for proof in proofs)) + len(plan.skipped)),
        unproven_k=zone.fold(zone.to_k(spread(left, UNPROVEN_SAMPLES))),
    )
    warnings = []
    if len(left):
        places = "; ".join(str(np.round(k, 3).tolist()) for k in spread(certificate.unproven_k, 4))
        warnings.append(
            f"The proof ran out of budget with {certificate.unresolved:.2g} of the zone unproven, "
            f"for example at k = {places}."
        )
    if plan.skipped:
        listed = ", ".join(map(str, plan.skipped))
        warnings.append(f"The gaps left out inside pairs (occupied = {listed}) are unproven.")
    if any(proof.grown for proof in proofs):
        warnings.append(
            f"The proof ran out of budget near what is listed, so its radius grew to "
            f"{certificate.radius:.2g}. A larger budget would shrink it."
        )
    return certificate, warnings


def _claims_outside(
    features: Features, plan: Plan, zone: Zone, symmetry: ProvedSymmetry
) -> list[Callable[[int], Proof]]:
    """For the first gap on each side of those chosen by a window: it stays beyond that window."""
    if plan.choice.window is None:
        return []
    bands, claims = plan.bands, list[Callable[[int], Proof]]()
    options: dict[str, Any] = {"uncover": False, "symmetry": symmetry, "outside_window": True}
    low, high = (edge - bands.offset for edge in plan.choice.window)
    for occupied, window in (
        (plan.choice.gaps[0] - 1, (low, np.inf)),
        (plan.choice.gaps[-1] + 1, (-np.inf, high)),
    ):
        if 0 < occupied < bands.series.size:
            split = occupied - bands.first
            gap = features.gap._replace(cluster=Cluster(split - 1, split, split + 1), window=window)
            claims.append(
                partial(
                    prove,
                    Features(features.runner, gap, features.group),
                    zone,
                    plan.grid,
                    **options,
                )
            )
    return claims
