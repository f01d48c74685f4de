"""Finds the operations M with E(k M) = E(k), by comparing the bands at a few generic k.

That needs no atoms, orbitals or gauge. The candidates are the operations of the lattice. In a
reduced basis their entries are -1, 0 or 1, so they are easily listed. With no lattice, each row is
any such vector along which the bands are those along the axis that it replaces.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from diracfinder.arrays import Array, first_of_each, generic_points, grid_indices, lattice_points
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.zone import METRIC_FLOOR, Zone, reduced_basis
from diracfinder.scales import BUDGET, FLAT_ERROR, LOCAL, MARGIN, SIMPLE_ERROR
from diracfinder.symmetry.group import Group

# Products of lattice vectors agree to this share in a cell typed with three digits.
ROUNDED_CELL = 1e-2
# The worst usable fits break their symmetry by 0.4% of the spectral width; true breaking is larger.
FIT_NOISE = 6e-3
# If some operations hold a hundred times better than the rest, and the rest are broken by more
# than this share of the width, that breaking is real. Good fits show such steps only below it.
REAL_BREAKING = 5e-4
# Bands are compared at up to this many k, as far as this many microseconds allow.
MOST_POINTS, COMPARING = 12, 3e4
# Bands that must agree to nine digits do not do so by chance, so these few k will do.
FEW_POINTS = 3
# With no lattice, the slopes at this many k stand in for its metric.
METRIC_POINTS = 64
# Make one exact number of the small whole entries of a matrix.
_WEIGHTS = 37.0 ** np.arange(9)


def detect(
    bands: Bands,
    zone: Zone,
    rows: slice,
    width: float,
    gap_tol: float,
    is_fit: bool,
    among: Array | None = None,
) -> Group:
    """The group of the bands. For a fit, or a wide gap_tol, only the bands `rows` need keep it.

    `among` holds the only matrices M that may count.
    """
    tolerance = max(gap_tol, FIT_NOISE * width * is_fit)
    # The outer bands of a large cell are computed less exactly.
    compared = rows if is_fit or not bands.has_all else slice(None)
    if zone.lattice is None:
        group = _distinct(_blind_candidates(bands, zone, compared, tolerance), zone)
    else:
        group = _lattice_candidates(zone)
    if among is not None:
        allowed = Group.of(among, zone)
        group = group.subset(np.isin(_keys(group), _keys(allowed)))
    most = MOST_POINTS if tolerance > SIMPLE_ERROR * width else FEW_POINTS
    count = min(
        max(COMPARING // (len(group) * bands.cost), FEW_POINTS if bands.has_all else 1), most
    )
    x = generic_points(int(count), zone.dimension) * 0.93 + 0.021
    differences = np.zeros((len(group), 0, bands.count))
    # One point rules out most candidates, and the others are spent on the rest.
    for points, slack in (x[:1], 3), (x[1:], 1):
        if len(points) and len(group) > 1:
            energies = bands.energies(group.images(points).reshape(-1, zone.dimension))
            energies = energies.reshape(len(group), len(points), -1)
            differences = np.concatenate([differences, energies - energies[0]], axis=1)
        kept = _rms(differences[..., compared]) <= slack * tolerance
        if not kept.all():
            group, differences = group.subset(kept), differences[kept]
    kept = accepted(group, _rms(differences[..., compared]), width, gap_tol / MARGIN)
    broken = differences[kept][1:, :, rows]
    noise = float(np.sqrt((broken**2).mean())) if broken.size else 0.0
    is_exact = noise <= gap_tol / MARGIN
    match = min(max(10 * (noise / width) ** 0.5, FLAT_ERROR), LOCAL)
    whole = replace(group.subset(kept), noise=noise, is_exact=is_exact, match=float(match))
    if is_exact:
        return whole
    exact = group.subset(kept[_rms(differences[kept][..., rows]) <= gap_tol / MARGIN])
    return replace(whole, exact=exact) if _is_closed(exact) else whole


def accepted(group: Group, errors: Array, width: float, exact: float) -> Array:
    """The indices of the best operations that form a group, below any step to real breaking.

    Errors up to `exact` make no step.
    """
    order = np.concatenate([[0], 1 + errors[1:].argsort(kind="stable")])
    ranked = errors[order]
    # A fit can keep its twofold operations exactly through its noise, but no higher axis.
    is_higher = (group.linear @ group.linear != group.linear[0]).any(axis=(1, 2))[order]
    is_real = (ranked[1:] > REAL_BREAKING * width) | np.logical_or.accumulate(is_higher)[:-1]
    steps = (ranked[1:] > np.maximum(MARGIN**2 * ranked[:-1], exact)) & is_real
    # Time reversal alone is often exact in a fit that is noisy otherwise, so it makes no step.
    steps[:2] = False
    order = order[: steps.argmax() + 1] if steps.any() else order
    while not _is_closed(group.subset(order)):
        order = order[:-1]
    return np.sort(order)


def lattice_operations(metric: Array, tolerance: float) -> Array:
    """(count, d, d): the integer A with A metric Aᵀ = metric, the identity first."""
    return _lattice_operations(tuple(map(tuple, metric / metric.trace())), tolerance)


@lru_cache(16)
def _lattice_operations(entries: tuple[tuple[float, ...], ...], tolerance: float) -> Array:
    basis = reduced_basis(np.array(entries))
    metric = basis @ np.array(entries) @ basis.T
    slack = tolerance * np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
    vectors = lattice_points((1.0, 0.0, -1.0), len(metric))
    squares = ((vectors @ metric) * vectors).sum(axis=1)
    trials = _matrices(
        vectors, np.abs(squares - metric.diagonal()[:, None]) <= slack.diagonal()[:, None]
    )
    errors = np.abs(trials @ metric @ trials.swapaxes(1, 2) - metric)
    return np.rint(np.linalg.inv(basis) @ trials[(errors <= slack).all(axis=(1, 2))] @ basis)


def _matrices(vectors: Array, allowed: Array) -> Array:
    """The matrices of finite order whose row n is among the `vectors` that allowed[n] marks."""
    rows = [vectors[chosen] for chosen in allowed]
    picks = grid_indices([len(row) for row in rows])
    trials = np.stack([row[pick] for row, pick in zip(rows, picks.T, strict=True)], axis=1)
    identity = np.eye(len(rows))
    trials = trials[(np.linalg.matrix_power(trials, 12) == identity).all(axis=(1, 2))]
    return trials[(trials != identity).any(axis=(1, 2)).argsort(kind="stable")]


def _on_k(operations: Array, zone: Zone) -> Array:
    """Operations on a zone's x, as matrices on k that leave its other axes alone."""
    inverse = np.linalg.pinv(zone.basis)
    others = np.eye(len(zone.origin)) - inverse @ zone.basis
    return np.rint(inverse @ operations @ zone.basis + others).astype(int)


@lru_cache(4)  # the searches of a track share one zone
def _lattice_candidates(zone: Zone) -> Group:
    """Those of the searched plane's own lattice, and those of the crystal that keep the plane."""
    found = []
    for part in [zone, zone.unsliced] if zone.dimension < len(zone.hopping_axes) <= 3 else [zone]:
        metric = part.cartesian_basis @ part.cartesian_basis.T
        found.append(_on_k(lattice_operations(metric, ROUNDED_CELL), part))
    matrices, fixed = np.concatenate(found), np.setdiff1d(zone.hopping_axes, zone.axes).astype(int)
    moved = (zone.origin @ matrices - zone.origin)[:, fixed]
    keeps = ~(zone.basis @ matrices)[..., fixed].any(axis=(1, 2))
    keeps &= np.isclose(moved, np.rint(moved), rtol=0, atol=1e-12).all(axis=1)
    return _distinct(matrices[keeps], zone)


def _distinct(matrices: Array, zone: Zone) -> Group:
    """One of the matrices for each operation on the searched directions."""
    group = Group.of(matrices, zone)
    return group.subset(first_of_each(_keys(group)))


def _blind_candidates(bands: Bands, zone: Zone, compared: slice, tolerance: float) -> Array:
    size = zone.dimension
    trials = np.array([np.eye(size), -np.eye(size)])
    if (2 * 3**size + METRIC_POINTS) * bands.cost <= BUDGET / MARGIN:
        basis = reduced_basis(_slope_metric(bands))
        vectors = lattice_points((1.0, 0.0, -1.0), size)
        steps = vectors @ basis
        along = np.stack([bands.energies(t * steps)[:, compared] for t in (0.1372, 0.3618)], 1)
        axes = (vectors == np.eye(size)[:, None]).all(axis=2).argmax(axis=1)
        allowed = np.array([_rms(along - along[axis]) <= 3 * tolerance for axis in axes])
        if len(found := _matrices(vectors, allowed)) * bands.cost <= BUDGET / MARGIN:
            trials = np.rint(np.linalg.inv(basis) @ found @ basis)
    return _on_k(trials, zone)


def _slope_metric(bands: Bands) -> Array:
    """Σ ∇E ∇Eᵀ. Every operation keeps it, in whichever cell each orbital was placed."""
    sample = bands.sample(generic_points(METRIC_POINTS, bands.dimension), slice(None))
    slopes = np.einsum("pdaa->dpa", sample.slopes).real.reshape(bands.dimension, -1)
    metric = slopes @ slopes.T
    return metric / (metric.trace() or 1) + METRIC_FLOOR * np.eye(bands.dimension)


def _rms(differences: Array) -> Array:
    return np.sqrt((differences**2).sum(axis=(1, 2)) / max(1, differences[0].size))


def _keys(group: Group) -> Array:
    """One number for each operation's A."""
    return group.linear.reshape(len(group), -1) @ _WEIGHTS[: group.linear[0].size]


def _is_closed(group: Group) -> bool:
    products = (group.linear[:, None] @ group.linear).reshape(len(group) ** 2, -1)
    return set((products @ _WEIGHTS[: products.shape[1]]).tolist()) <= set(_keys(group).tolist())
