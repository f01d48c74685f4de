"""Turns what the search found in one gap into records: names, velocities and charges."""

from typing import Any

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

UNMEASURED = "it could not be measured"
NO_CHARGE = "it has no charge, since its gap closes on every surface tried round it"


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
    return [
        _touching(features, zone, point, shift, np.delete(known, n, axis=0), *speeds[n], doubts[n])
        for n, (point, shift) in enumerate(zip(features.points, shifts, strict=True))
    ]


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


def _touching(
    features: Features,
    zone: Zone,
    point: Touching,
    shift: Array,
    others: Array,
    velocities: Array,
    drifts: Array,
    not_firm: str | None,
) -> Point:
    bands, dimension, size = features.runner.bands, zone.dimension, point.cluster.size
    charge = phase = winding = None
    orders = (1,) * dimension
    gap_tol, caution = features.gap.scales.gap_tol, UNMEASURED
    with features.guarded("measuring a touching"):
        doubt = None
        if point.linear and size == 2:
            if dimension == 3:
                charge = cone_chirality(point.blocks) * zone.handedness
            elif dimension == 2:
                phase, winding = np.pi, 1
        elif dimension > 1 or not point.linear:
            enclosure = enclose(bands, point, features.gap, _clearance(features, point, others))
            orders = enclosure.orders
            if dimension == 3:
                flux = berry_charge(bands, point, enclosure, features.gap.scales)
                charge = None if flux is None else flux * zone.handedness
                doubt = None if flux is not None else NO_CHARGE
            elif dimension == 2:
                phase, winding, doubt = berry_loop(
                    bands,
                    point.cluster,
                    lambda q: point.x + enclosure.offsets(q),
                    enclosure.room,
                    gap_tol,
                )
        caution = "; ".join(filter(None, [not_firm, doubt]))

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
