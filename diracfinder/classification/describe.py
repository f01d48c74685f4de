"""Turns what the search found in one gap into records: names, velocities and charges."""

from typing import Any

import numpy as np

from diracfinder.arrays import Array, generic_points, length, nearest_image
from diracfinder.bloch.bands import eigenvalues
from diracfinder.bloch.cells import nearest_distances
from diracfinder.bloch.zone import Zone
from diracfinder.classification import cautions, labels
from diracfinder.classification.berry import berry_charge, berry_loop, enclose
from diracfinder.classification.records import Manifold, Point
from diracfinder.features.findings import SAME_GAP, Features, Touching
from diracfinder.iteration.target import Cluster
from diracfinder.manifolds.samples import Shape


def describe_touchings(features: Features, zone: Zone) -> list[Point]:
    """One record for each of `features.points`, in the same order."""
    if not features.points:
        return []
    x = np.array([point.x for point in features.points])
    shifts = zone.folding(zone.to_k(x))
    return [
        _touching(features, zone, point, shift, np.delete(x, index, axis=0))
        for index, (point, shift) in enumerate(zip(features.points, shifts, strict=True))
    ]


def describe_minima(features: Features, zone: Zone) -> list[Point]:
    """The minima up to max_gap; for a gap that never closes, its lowest ones at least."""
    gap = features.gap
    depths = [float(gap.cluster.gap(minimum.energies)) for minimum in features.minima]
    limit = gap.max_gap
    if depths and not features.closes:
        limit = max(limit, min(depths) + max(SAME_GAP * gap.scales.width, gap.scales.gap_tol))
    return [
        Point(
            "avoided",
            "avoided crossing",
            **_place(features, zone, low.history, low.energies, gap.cluster),
            caution=cautions.minimum_caution(gap, depth, low.extended),
        )
        for low, depth in zip(features.minima, depths, strict=True)
        if depth <= limit
    ]


def describe_manifold(features: Features, zone: Zone, shape: Shape) -> Manifold:
    """The record of a line, surface or region."""
    bands, cluster, dimension = features.runner.bands, features.gap.cluster, int(shape.dimension[0])
    k = zone.to_k(shape.x)
    is_line = dimension == 1 < zone.dimension
    return Manifold(
        dimension,
        labels.manifold_label(dimension, zone.dimension),
        k + zone.folding(k[len(k) // 2, None] if is_line else k),
        shape.energy + bands.offset,
        shape.gap,
        bands.first + cluster.split,
        tuple(range(bands.first + cluster.start, bands.first + cluster.stop)),
        bool(shape.closed[0]),
        cautions.manifold_caution(features.gap, shape),
    )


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
    features: Features, zone: Zone, point: Touching, shift: Array, others: Array
) -> Point:
    bands, dimension, size = features.runner.bands, zone.dimension, point.cluster.size
    charge = phase = winding = None
    orders = (1,) * dimension
    caution = cautions.touching_caution(features, point)
    if point.linear and size == 2:
        if dimension == 3:
            charge = cone_chirality(point.blocks) * zone.handedness
        elif dimension == 2:
            phase, winding = np.pi, 1
    elif dimension > 1 or not point.linear:
        clearance = float(length(nearest_image(others - point.x)).min(initial=1.0))
        for shape in features.manifolds:
            clearance = min(clearance, float(nearest_distances(shape.x, point.x[None])[0]))
        enclosure = enclose(bands, point, features.gap, clearance)
        orders = enclosure.orders
        if dimension == 3:
            flux = berry_charge(bands, point, enclosure)
            charge = None if flux is None else flux * zone.handedness
            caution = caution or ("its Berry flux did not converge" if flux is None else None)
        elif dimension == 2:
            phase, winding = berry_loop(bands, point, enclosure)

    velocities, drifts = principal_velocities(point.cluster, point.blocks, zone)
    tilt = None
    if point.linear:
        tilt = float(length(drifts / velocities))
        slopes = eigenvalues(np.tensordot(generic_points(1, dimension)[0], point.blocks, 1))
        label = labels.cone_label(dimension, slopes, charge, tilt)
    else:
        label = labels.degenerate_label(orders, size, charge, winding)
        if point.cluster == features.gap.cluster:  # what is left of a zero slope is rounding
            velocities[min(orders.count(1), dimension - 1) :] = 0
    return Point(
        "dirac" if point.linear else "degenerate",
        label,
        **_place(features, zone, point.history, point.energies, point.cluster, shift),
        charge=charge,
        berry_phase=phase,
        winding=winding,
        velocities=None if zone.lattice is None else velocities,
        tilt=tilt,
        caution=caution,
    )


def cone_chirality(blocks: Array) -> int:
    """The sign of det v for H = Σ v_ab x_b σ_a, from dH/dx of two bands, (3, 2, 2)."""
    coupling, difference = blocks[:, 1, 0], (blocks[:, 0, 0] - blocks[:, 1, 1]).real
    return int(np.sign(np.linalg.det([coupling.real, coupling.imag, difference])))


def principal_axes(cluster: Cluster, blocks: Array, zone: Zone) -> Array:
    """(d, d): the steps in x that are unit Cartesian steps along the cone's axes, softest last."""
    frame = np.linalg.inv(np.linalg.cholesky(zone.cartesian_basis @ zone.cartesian_basis.T))
    return np.linalg.svd(cluster.components(blocks).T @ frame.T)[2] @ frame


def principal_velocities(cluster: Cluster, blocks: Array, zone: Zone) -> tuple[Array, Array]:
    """Half the spread of the slopes along each Cartesian axis, descending, and their mean."""
    slopes = eigenvalues(np.einsum("ad,dij->aij", principal_axes(cluster, blocks, zone), blocks))
    velocities = (slopes[:, -1] - slopes[:, 0]) / 2
    order = np.argsort(-velocities, kind="stable")
    return velocities[order], slopes.mean(axis=1)[order]
