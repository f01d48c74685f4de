"""Each numerical mechanism alone, against a closed form or a second way to the same number."""

import numpy as np
import pytest
from helpers import SX, SY, SZ, builtin, from_blocks, from_function, random_blocks
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, pi, sin

from diracfinder.arrays import separations
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import Level, subdivide
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods
from diracfinder.search.options import Options
from diracfinder.search.proof import prove
from diracfinder.search.symmetry_bound import ProvedSymmetry
from diracfinder.solvers import target
from diracfinder.solvers.deflation import deflate
from diracfinder.solvers.newton import Scales
from diracfinder.solvers.profile import closed_radius, powers_at
from diracfinder.solvers.target import Cluster
from diracfinder.solvers.zeros import bracketed_zeros, sign_changes
from diracfinder.survey import survey
from diracfinder.workers.runner import Resources

PAIR = Cluster(0, 1, 2)
seeds = st.integers(0, 10**6)


@given(seeds, st.integers(3, 6))
def test_the_curvature_by_perturbation_is_that_by_differences(seed, size):
    rng = np.random.default_rng(seed)
    bands = Bands(from_blocks(np.eye(3), random_blocks(rng, size, 3)).table.hoppings)
    x, cluster = rng.random((4, 3)), Cluster(1, 2, 3)
    ours, theirs = target.expand(bands, x, cluster), target._by_differences(bands, x, cluster)
    sizes = [np.linalg.norm(own.curvature, axis=1) for own in (ours, theirs)]
    assert sizes[0] == pytest.approx(sizes[1], abs=1e-3 * sizes[1].max())


@pytest.mark.parametrize(
    ("h", "rank"),
    [
        (lambda x, y: (1 - cos(x)) * SX + sin(y) * SY, 1),
        (lambda x, y: (cos(x) - cos(y)) * SX + sin(x) * sin(y) * SZ, 0),
    ],
)
def test_deflation_finds_the_rank_and_every_digit(h, rank):
    bands = Bands(from_function(h, 2).table.hoppings)
    root = deflate(bands, np.array([0.004, 0.003]), PAIR, Scales(4.0, 4e-11), 1, 0.03)
    assert root.rank == rank and np.abs(root.x).max() < 1e-12


def test_zeros_of_a_test_function():
    values = np.cos(np.arange(9.0))
    pairs = sign_changes(values)
    shares = bracketed_zeros(lambda share, n: np.cos(pairs[n, 0] + share), values[pairs])
    assert pairs[:, 0] + shares == pytest.approx([pi / 2, 3 * pi / 2, 5 * pi / 2], abs=1e-11)
    assert sign_changes(np.array([1, 1e-9, -1e-9, 1, 0, -1]), 1e-6).tolist() == [[3, 5]]


def test_the_radius_and_the_order_of_a_profile():
    radius = closed_radius(1e-4, 0.3, 20.0)
    assert 0.3 * radius + 20 * radius**2 == pytest.approx(1e-4)
    gaps = (0.01 * 0.5 ** np.arange(20))[:, None] ** np.array([1, 2, 3])
    assert powers_at(gaps, 1e-7)[1] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("count", [20, 3000])
def test_neighbourhoods_hold_what_brute_force_says(count):
    rng = np.random.default_rng(0)
    parts, x = [(3 * rng.random((60, 2)), r) for r in (0.004, 0.02, 0.05)], rng.random((count, 2))
    outside = np.min([separations(x, own).min(axis=1) - radius for own, radius in parts], axis=0)
    for margin in -0.01, 0.0, 0.01:
        assert (Neighbourhoods(parts).holds(x, margin) == (outside <= margin)).all()


def test_subdivision_closes_in_on_a_place():
    place = np.array([[0.3, 0.7]])

    def in_doubt(level, cells):
        return cells[level.keys(cells) == level.keys(level.cells_at(place))], level.depth == 20

    level, cells = subdivide(Level(np.array([3, 5])), in_doubt)
    assert level.depth == 20 and level.centres(cells) == pytest.approx(place, abs=1e-6)


@pytest.mark.parametrize(
    ("gap_tol", "breaking", "is_proved"), [(1e-3, 0, True), (0.03, 0, False), (1e-3, 0.015, False)]
)
def test_a_proof_must_clear_gap_tol_and_the_breaking_of_symmetry(gap_tol, breaking, is_proved):
    """The least gap is 0.02, and nothing is listed."""
    model = builtin("haldane", t2=0, m=0.01)
    found = survey(model, Options(gap_tol=gap_tol), Resources())
    (features,) = found.found
    features.points, features.minima = [], []
    symmetry = ProvedSymmetry(found.group, breaking)
    proof = prove(features, model.zone, found.plan.grid, 20_000, False, symmetry)
    assert (proof.share == 0) == is_proved
