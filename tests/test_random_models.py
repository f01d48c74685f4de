"""`find` against a dense multistart that shares no code with it."""

import numpy as np
import pytest
from helpers import brute_force, from_blocks, match, random_blocks, touchings
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

import diracfinder as df

PLANES = [(2, size, seed) for size, seed in ((2, 11), (3, 1), (4, 2), (6, 3), (9, 4), (16, 5))]
SOLIDS = [(3, size, seed) for size, seed in ((2, 6), (2, 7), (3, 8), (5, 9), (8, 10))]


@pytest.mark.parametrize(("dimension", "size", "seed"), PLANES + SOLIDS)
def test_find_agrees_with_brute_force(dimension, size, seed):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, size, dimension, real=dimension == 2, axes_only=dimension == 3)
    lattice = np.eye(dimension) + 0.2 * rng.normal(size=(dimension, dimension))
    result = df.find(from_blocks(lattice, blocks))
    expected = brute_force(blocks, 40 if dimension == 2 else 14)
    assert any(expected.values())
    assert not result.manifolds
    for occupied, nodes in expected.items():
        own = [point for point in touchings(result) if point.occupied == occupied]
        points = match(own, [k for k, _ in nodes], 1e-11)
        assert all(point.kind == "dirac" for point in points)
        if dimension == 3:
            assert [point.charge for point in points] == [charge for _, charge in nodes]
            assert sum(point.charge for point in points) == 0


def test_avoided_crossings_are_true_minima():
    rng = np.random.default_rng(3)
    model = from_blocks(np.eye(2), random_blocks(rng, 5, 2))
    result = df.find(model)
    assert {point.occupied for point in result.points} == {1, 2, 3, 4}
    mesh = np.stack(np.meshgrid(*[np.arange(150) / 150] * 2), axis=-1)
    lowest = np.diff(np.linalg.eigvalsh(model.hamiltonian(mesh))).min(axis=(0, 1))
    for point in result.points:
        around = point.k + 1e-5 * rng.normal(size=(20, 2))
        gaps = np.diff(np.linalg.eigvalsh(model.hamiltonian(around)))[:, point.occupied - 1]
        assert point.kind == "avoided"
        assert point.gap < gaps.min()
    for occupied, sampled in enumerate(lowest, 1):
        assert min(p.gap for p in result.points if p.occupied == occupied) <= sampled


@pytest.mark.parametrize("seed", [7, 37])
def test_shallow_basins_are_all_found(seed):
    model = from_blocks(np.eye(3), random_blocks(np.random.default_rng(seed), 4, 3, axes_only=True))
    result = df.find(model, occupied=2)

    def gap(k):
        return np.diff(np.linalg.eigvalsh(model.hamiltonian(k)))[..., 1]

    mesh = np.stack(np.meshgrid(*[np.arange(32) / 32] * 3, indexing="ij"), axis=-1)
    sampled = gap(mesh)
    starts = mesh[sampled == minimum_filter(sampled, 3, mode="wrap")]
    ends = [minimize(lambda k: gap(k) ** 2, k, method="SLSQP", tol=1e-12).x for k in starts]
    minima = [k for k in ends if 1e-3 < gap(k) < result.options["max_gap"]]
    found = np.array([point.k for point in result.points if point.kind == "avoided"])
    assert minima
    for k in minima:
        assert np.abs((found - k + 0.5) % 1 - 0.5).max(axis=1).min() < 1e-4
