"""The sentences that say where the evidence of a search is weak."""

import re
from collections.abc import Sequence

import numpy as np

from diracfinder.classification.orbits import UNRESOLVED
from diracfinder.classification.records import Junction, Manifold, Point
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.hamiltonian.zone import Zone, hopping_metric
from diracfinder.scales import LOCAL
from diracfinder.search.features import Features
from diracfinder.symmetry.sites import MAX_UNKNOWNS, has_sites, sites_advice

# Hoppings across a layer are weak below this share of those within it. Graphite's are 0.14.
WEAK = 0.05
# Six decimals of eV, and the symmetry of a good fit, leave gaps between these shares of the width.
NOISY = 2e-8, 2e-5
_NUMBER = re.compile(r"\d[\d.]*(?:e[-+]\d+)?")


def imbalance(features: Features, points: list[Point]) -> int:
    """The net charge of a gap whose charges must cancel: surfaces, windows and walls hide some."""
    charges = [point.charge for point in points]
    hidden = bool(features.sheets) or None in charges
    return sum(filter(None, charges)) if features.gap.is_whole and not hidden else 0


def gap_warnings(features: Features, points: list[Point]) -> list[str]:
    """What went wrong in the search of one gap, whose touchings have these records."""
    gap = f"the gap with occupied={features.runner.bands.first + features.gap.cluster.split}"
    warnings = [
        f"In {gap}, {failure}; its list may be incomplete." for failure in features.failures
    ]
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


def caution_warnings(records: Sequence[Point | Manifold | Junction]) -> list[str]:
    """The cautions. Those that differ only in a number are given once, with the largest."""
    doubts: dict[tuple[str, str], list[str]] = {}
    for record in records:
        if record.caution and UNRESOLVED not in record.caution:
            key = record.label, _NUMBER.sub("", record.caution)
            doubts.setdefault(key, []).append(record.caution)
    return [
        f"Not firm: {len(texts)} × {label}: {max(texts, key=_number_in)}."
        for (label, _), texts in doubts.items()
    ]


def unresolved_warning(
    records: Sequence[Point | Manifold], noise: float, table: HoppingTable
) -> list[str]:
    """One sentence for all that a fit's noise decides, with the step that could remove it."""
    doubtful = [record for record in records if UNRESOLVED in (record.caution or "")]
    if not doubtful:
        return []
    gaps = sorted({record.occupied for record in doubtful})
    advice = "so run again with --symmetrize, or on model.symmetrized()"
    if table.symmetrized:
        advice = "and symmetrising has removed all of that noise that it safely can"
    elif table.hoppings.size > MAX_UNKNOWNS:
        advice = "so only a better fit can decide them"
    elif not has_sites(table):
        advice = f"so use --symmetrize, which needs the site of each orbital. {sites_advice(table)}"
    return [
        f"The gap{'s' * (len(gaps) > 1)} with occupied = {', '.join(map(str, gaps))} "
        f"{'are' if len(gaps) > 1 else 'is'} not resolved: the fit breaks its symmetry by about "
        f"{f'{noise:.1g} {table.energy_unit}'.strip()}, and cannot resolve the rows marked (?), "
        f"or their charges, {advice.rstrip('.')}."
    ]


def zone_warnings(manifolds: list[Manifold], zone: Zone, table: HoppingTable) -> list[str]:
    """Hints about the model as a whole."""
    warnings = []
    for axis in zone.axes if zone.dimension == 3 and manifolds and not zone.is_box else ():
        along = any(
            line.closed and np.delete(np.ptp(line.k, axis=0), axis).max() < LOCAL
            for line in manifolds
            if line.dimension == 1 and np.ptp(line.k[:, axis]) > 0.5
        )
        metric = hopping_metric(table.hoppings).diagonal() if along else None
        if metric is not None and metric[axis] < WEAK**2 * np.sort(metric[list(zone.axes)])[1]:
            warnings.append(
                f"Lines run straight along k{axis + 1}, as in a layer with weak coupling to its "
                f"copies. For the 2D answer use --plane k{axis + 1}=0, or slice(k{axis + 1}=0)."
            )
    if zone.lattice is None:
        warnings.append(
            "No lattice is known, so k_cartesian and the velocities are undefined, the zone is "
            "drawn as a cube, and charges assume a right-handed cell. Give lattice= or --lattice."
        )
    return warnings


def noise_hint(points: list[Point], width: float) -> list[str]:
    """For a model taken as exact: gaps of the size that the rounding of a fit leaves."""
    gaps = [p.gap for p in points if p.kind == "avoided" and NOISY[0] < p.gap / width < NOISY[1]]
    if not gaps:
        return []
    return [
        f"Gaps as small as {min(gaps):.1g} are listed as avoided crossings. If the hoppings are "
        f"not that accurate, a gap_tol of {2 * max(gaps):.1g} or more would count them as closed."
    ]
