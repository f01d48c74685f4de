"""Turns what the search found in one gap into records: names, velocities and charges."""

from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, generic_points, length
from diracfinder.classification import cautions, labels
from diracfinder.classification.berry import berry_loop
from diracfinder.classification.enclosure import enclose
from diracfinder.classification.flux import berry_charge
from diracfinder.classification.records import Point
from diracfinder.classification.velocities import principal_velocities
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.hamiltonian.neighbourhoods import nearest_distances
from diracfinder.hamiltonian.zone import Zone
from diracfinder.search.features import Features, Touching
from diracfinder.search.minima import listed_minima
from diracfinder.solvers.cone import singular_directions
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.group import classes_of

UNMEASURED = "it could not be measured"
NO_CHARGE = "it has no charge, since its gap closes on every surface tried round it"


class _Measured(NamedTuple):
    """What a loop or a surface round a touching shows."""

    orders: tuple[int, ...]
    charge: int | None = None
    phase: float | None = None
    winding: int | None = None
    doubt: str | None = None


def describe_touchings(features: Features, zone: Zone, others: Array | None = None) -> list[Point]:
    """One record for each of `features.points`. `others` are further touchings to keep clear of."""
    if not features.points:
        return []
    x = np.array([point.x for point in features.points])
    shifts, known = zone.folding(zone.to_k(x)), x if others is None else np.vstack([x, others])
    speeds: dict[int, tuple[Array, Array]] = {}
    for cluster in {point.cluster for point in features.points}:
        alike = [n for n, point in enumerate(features.points) if point.cluster == cluster]
        blocks = np.array([features.points[n].blocks for n in alike])
        speeds |= zip(
            alike, zip(*principal_velocities(cluster, blocks, zone), strict=True), strict=True
        )
    doubts: list[str | None] = [UNMEASURED] * len(x)
    with features.guarded("measuring a touching"):
        doubts = cautions.touching_cautions(features)
    # In 2D, all that is measured round a point is the same for its partners by exact symmetry.
    twins = np.arange(len(x))
    if zone.dimension == 2 and any(p.cluster.size > 2 or not p.linear for p in features.points):
        radii = np.array([point.radius for point in features.points])
        twins = classes_of(features.group.exact_part.partners(x, radii / 4))
    records, measured = [], dict[tuple[int, Cluster, bool], _Measured]()
    for n, point in enumerate(features.points):
        if (key := (int(twins[n]), point.cluster, point.linear)) not in measured:
            measured[key] = _measured(features, zone, point, np.delete(known, n, axis=0))
        facts = shifts[n], measured[key], *speeds[n], doubts[n]
        records.append(_touching(features, zone, point, *facts))
    return records


def describe_minima(features: Features, zone: Zone) -> list[Point]:
    """The records of the avoided crossings."""
    gap = features.gap
    return [
        Point(
            "avoided",
            "avoided crossing",
            **_place(features, zone, low.history, low.energies, gap.cluster),
            caution=cautions.minimum_caution(
                gap, float(gap.cluster.gap(low.energies)), low.extended
            ),
        )
        for low in listed_minima(features)
    ]


def _place(
    features: Features,
    zone: Zone,
    history: Array,
    energies: Array,
    cluster: Cluster,
    shift: Array | None = None,
) -> dict[str, Any]:
    """The fields that say where a point is, and in which bands."""
    bands, iterates = features.runner.bands, zone.to_k(history)
    iterates = iterates + (zone.folding(iterates[-1:]) if shift is None else shift)
    return {
        "k": iterates[-1],
        "k_cartesian": None if zone.lattice is None else iterates[-1] @ zone.reciprocal,
        "energy": float(cluster.energy(energies)) + bands.offset,
        "gap": float(cluster.gap(energies)),
        "occupied": bands.first + cluster.split,
        "bands": tuple(range(bands.first + cluster.start, bands.first + cluster.stop)),
        "multiplicity": cluster.size,
        "history": iterates,
    }


def _measured(features: Features, zone: Zone, point: Touching, others: Array) -> _Measured:
    bands, dimension = features.runner.bands, zone.dimension
    found = _Measured((1,) * dimension)
    with features.guarded("measuring a touching"):
        if point.linear and point.cluster.size == 2 and dimension == 3:
            return found._replace(charge=cone_chirality(point.blocks) * zone.handedness)
        if point.linear and point.cluster.size == 2 and dimension == 2:
            return found._replace(phase=np.pi, winding=1)
        if point.linear and dimension == 1:
            return found
        enclosure = enclose(bands, point, features.gap, _clearance(features, point, others))
        found, gap_tol = _Measured(enclosure.orders), features.gap.scales.gap_tol
        if dimension == 3:
            if (flux := berry_charge(bands, point, enclosure, features.gap.scales)) is None:
                return found._replace(doubt=NO_CHARGE)
            return found._replace(charge=flux * zone.handedness)
        if dimension == 2:
            loop = berry_loop(
                bands,
                point.cluster,
                lambda q: point.x + enclosure.offsets(q),
                enclosure.room,
                gap_tol,
            )
            return _Measured(enclosure.orders, None, *loop)
        return found
    return found._replace(doubt=UNMEASURED)


def _touching(
    features: Features,
    zone: Zone,
    point: Touching,
    shift: Array,
    measured: _Measured,
    velocities: Array,
    drifts: Array,
    not_firm: str | None,
) -> Point:
    dimension, size, gap_tol = zone.dimension, point.cluster.size, features.gap.scales.gap_tol
    orders, charge, phase, winding, doubt = measured
    caution = "; ".join(dict.fromkeys(filter(None, [not_firm, doubt])))
    tilt = None
    if point.linear:
        tilt = float(length(drifts / velocities))
        slopes = eigenvalues(point.blocks.transpose(1, 2, 0) @ generic_points(1, dimension)[0])
        label = labels.cone_label(dimension, slopes, charge, tilt)
    else:
        label = labels.degenerate_label(orders, size, charge, winding)
        if point.cluster == features.gap.cluster:  # what is left of a zero slope is rounding
            velocities[min(orders.count(1), dimension - 1) :] = 0
        (slopes,), _ = singular_directions(point.cluster, point.blocks[None])
        velocities[np.count_nonzero(slopes**2 > gap_tol * features.gap.scales.width) :] = 0
    return Point(
        "dirac" if point.linear else "degenerate",
        label,
        **_place(features, zone, point.history, point.energies, point.cluster, shift),
        charge=charge,
        berry_phase=phase,
        winding=winding,
        velocities=None if zone.lattice is None else velocities,
        tilt=tilt,
        caution=caution or None,
    )


def _clearance(features: Features, point: Touching, others: Array) -> float:
    """The distance to the nearest other place at which this gap is closed."""
    known = np.vstack([others, *features.manifolds])
    return min(1.0, float(nearest_distances(known, point.x[None])[0]))


def cone_chirality(blocks: Array) -> int:
    """The sign of det v for H = Σ v_ab x_b σ_a, from dH/dx of two bands, (3, 2, 2)."""
    coupling, difference = blocks[:, 1, 0], (blocks[:, 0, 0] - blocks[:, 1, 1]).real
    return int(np.sign(np.linalg.det([coupling.real, coupling.imag, difference])))
