"""The sentences that say where the evidence of a search is weak."""

import re

import numpy as np

from diracfinder.bloch.cells import spread
from diracfinder.bloch.zone import Zone
from diracfinder.classification.records import Certificate, Manifold, Point
from diracfinder.features.findings import Features

# A line runs along an axis if it strays from it by less than this, in reduced k.
STRAIGHT = 0.02
_NUMBER = re.compile(r"\d[\d.]*(?:e[-+]\d+)?")


def imbalance(features: Features, points: list[Point]) -> int:
    """The net charge of a gap whose charges must cancel: surfaces and windows can hide some."""
    charges = [point.charge for point in points]
    hidden = any(shape.dimension[0] > 1 for shape in features.manifolds) or None in charges
    return 0 if hidden or np.isfinite(features.gap.window[0]) else sum(filter(None, charges))


def gap_warnings(features: Features, points: list[Point]) -> list[str]:
    gap = f"the gap with occupied={features.runner.bands.first + features.gap.cluster.split}"
    warnings = []
    if net := imbalance(features, points):
        warnings.append(
            f"The charges in {gap} sum to {net:+d}, even after a second search. "
            + ("A nodal line may hold the rest, or a" if features.manifolds else "A")
            + " point is missing; try certify."
        )
    if features.unsearched:
        warnings.append(
            f"In {gap}, {features.unsearched:.2g} of the zone is so nearly closed that it was only "
            "sampled, and points may be missing. A larger gap_tol would report it as a manifold."
        )
    if features.unsettled:
        warnings.append(
            f"In {gap}, {features.unsettled} low places were not followed to a minimum, "
            "so avoided crossings may be missing."
        )
    return warnings


def _number_in(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def record_warnings(
    points: list[Point], manifolds: list[Manifold], certificate: Certificate | None, zone: Zone
) -> list[str]:
    records: list[Point | Manifold] = [*points, *manifolds]
    # Cautions that differ only in their number are given once, with the largest.
    doubts: dict[tuple[str, str], list[str]] = {}
    for record in records:
        if record.caution:
            doubts.setdefault((record.label, _NUMBER.sub("", record.caution)), []).append(
                record.caution
            )
    warnings = [
        f"Not firm: {len(texts)} × {label}: {max(texts, key=_number_in)}."
        for (label, _), texts in doubts.items()
    ]
    for axis in zone.axes if zone.dimension == 3 else ():
        if any(
            line.closed and np.delete(np.ptp(line.k, axis=0), axis).max() < STRAIGHT
            for line in manifolds
            if line.dimension == 1 and np.ptp(line.k[:, axis]) > 0.5
        ):
            warnings.append(
                f"Lines run straight along k{axis + 1}, as in a layer with weak coupling to its "
                f"copies. For the 2D answer use --plane k{axis + 1}=0, or slice(k{axis + 1}=0)."
            )
    if zone.lattice is None:
        warnings.append(
            "No lattice is known, so k_cartesian and the velocities are undefined, the zone is "
            "drawn as a cube, and charges assume a right-handed cell. Give lattice= or --lattice."
        )
    if certificate and not certificate.complete:
        places = "; ".join(str(np.round(k, 3).tolist()) for k in spread(certificate.unproven_k, 4))
        warnings.append(
            f"The proof ran out of budget with {certificate.unresolved:.2g} of the zone unproven, "
            f"for example at k = {places}."
        )
    return warnings
