"""Shares the budget of a proof among the gaps, and records what was proved."""

import numpy as np

from diracfinder.arrays import length
from diracfinder.bloch.cells import spread
from diracfinder.bloch.zone import Zone
from diracfinder.classification.records import Certificate
from diracfinder.features.findings import Features
from diracfinder.manifolds.sheets import SHEET_STEP
from diracfinder.planning.plan import Plan

# Places kept of the part of the zone that a proof left.
UNPROVEN_SAMPLES = 200


def certificate_of(
    found: list[Features], zone: Zone, plan: Plan, certify: bool | int
) -> Certificate:
    from diracfinder.proof.proof import POINT_RADIUS, default_budget, prove

    budget = default_budget(plan.bands) if certify is True else certify
    proofs = []
    for index, features in enumerate(found):
        # Each gap may use up to twice its even share, and passes on what it does not need.
        proofs.append(
            prove(features, zone, plan.grid, min(budget, 2 * budget // (len(found) - index)))
        )
        budget -= proofs[-1].work
    left = np.concatenate([np.zeros((0, zone.dimension)), *(proof.left for proof in proofs)])
    return Certificate(
        complete=not len(left),
        radius=max(
            [POINT_RADIUS, *(proof.radius for proof in proofs), *_whole_zone_radius(plan, zone)]
        ),
        unresolved=min(1.0, float(sum(proof.share for proof in proofs))),
        unproven_k=zone.fold(zone.to_k(spread(left, UNPROVEN_SAMPLES))),
    )


def _whole_zone_radius(plan: Plan, zone: Zone) -> list[float]:
    """For a gap closed everywhere, the claim holds only as far as its samples cover the zone."""
    return [SHEET_STEP[zone.dimension] * float(length(zone.basis).sum())] if plan.closed else []
