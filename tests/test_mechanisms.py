"""Each numerical mechanism alone, against a closed form or a second way to the same number."""

import numpy as np
import pytest
from generators import soft_lines
from helpers import (
    SX,
    SY,
    SZ,
    VALLEYS,
    as_fit,
    blocks_of,
    builtin,
    from_blocks,
    from_function,
    match,
    random_blocks,
    touchings,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, pi, sin
from scipy.linalg import block_diag

import diracfinder as df
from diracfinder.arrays import separations
from diracfinder.classification.describe_lines import linking_number
from diracfinder.hamiltonian.bands import Bands, diagonalize
from diracfinder.hamiltonian.cells import Level, subdivide
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods
from diracfinder.search.descents import bound_for
from diracfinder.search.options import Options
from diracfinder.search.proof import prove
from diracfinder.search.symmetry_bound import ProvedSymmetry
from diracfinder.search.touchings import as_point
from diracfinder.search.validation import validate
from diracfinder.solvers import target
from diracfinder.solvers.deflation import deflate
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.minimiser import settle
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.profile import closed_radius, powers_at
from diracfinder.solvers.svd import thin_svd
from diracfinder.solvers.target import Cluster
from diracfinder.solvers.zeros import bracketed_zeros, sign_changes
from diracfinder.survey import survey
from diracfinder.tracking.gap_minima import follow_minima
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


def test_a_closed_place_on_the_slope_of_a_line_is_dropped():
    model = from_function(soft_lines(1e-4, 1e-3, 0.05), 3, reach=2)
    (features,) = survey(model, Options(gap_tol=1e-4), Resources()).found
    k = np.array([0.045, 0, np.arccos(0.1) / (2 * pi)])
    assert np.ptp(np.linalg.eigvalsh(model.hamiltonian(k))) < 1e-4
    features.points.append(as_point(features, k @ np.linalg.inv(model.zone.basis)))
    validate(features)
    assert not features.points


def test_a_stretch_on_the_slope_of_a_line_is_no_further_line():
    def h(*k):
        x, y, z = k + 2 * pi * np.array([0.04, 0.84, 0.5])
        slope = 1e-4 + 10**-2.8 * (1 - cos(x)) + 10**-0.9 * (1 - cos(y))
        return (cos(z) + 0.08 * cos(y) + 0.26) * SZ + slope * sin(x) * SX

    assert df.find(from_function(h, 3, reach=2), gap_tol=1e-4).summary == "4 nodal lines"


def test_the_mesh_of_a_flux_is_refined_where_the_states_turn():
    def h(x, y, z):
        bond = (sin(x) + 0.2j * sin(y)) ** 5
        return bond.real * SX + bond.imag * SY + (2.3 - cos(x) - cos(y) - cos(z)) * SZ

    assert sorted(p.charge for p in df.find(from_function(h, 3, reach=5)).points) == [-5, 5]


@pytest.mark.parametrize(("seed", "size"), [(811, 0.0009), (670, 0.0032)])
def test_the_images_of_a_noisy_wedge_are_searched_themselves(seed, size):
    def h(k):
        x, y, z = 2 * pi * k
        pair = (cos(x) - cos(y)) * SX + sin(z) * SY + 0.3 * (cos(x) + cos(y) - 0.7) ** 2 * SZ
        return block_diag(pair, -6, 6)

    noise = random_blocks(np.random.default_rng(seed), 4, 3)
    blocks = {cell: t + size * noise.get(cell, 0) for cell, t in blocks_of(h, 3, 2).items()}
    fit = as_fit(from_blocks(np.eye(3), blocks))
    whole, wedge = (touchings(df.find(fit, occupied=2, symmetry=s)) for s in (False, True))
    match(wedge, [point.k for point in whole], 1e-3)


def test_a_minimum_does_not_step_over_a_closing_that_its_slope_does_not_show():
    class Steep:
        def sample(self, x, rows):
            k, u = 2 * pi * x[:, :1, None], x[:, 1:, None]
            mass, rate = np.tanh(200 * (u - 0.5137)), 200 / np.cosh(200 * (u - 0.5137)) ** 2
            h = sin(k) * SX + (mass / 10 + 1 - cos(k)) * SZ
            slopes = 2 * pi * (cos(k) * SX + sin(k) * SZ), rate / 10 * SZ
            return diagonalize(np.stack([h, *slopes], axis=1), rows)

        def states(self, x, rows):
            return self.sample(x, rows)[:2]

    gap = Gap(PAIR, Scales(4.0, 4e-11), np.inf, (-np.inf, np.inf), 0, 0, 0, np.eye(1))
    starts = np.column_stack([np.zeros(12), np.linspace(0.3, 0.45, 12)])
    for path in follow_minima(Steep(), gap, starts, 2.0):
        assert path.x[-1] == pytest.approx([0, 0.5137], abs=1e-9)


@given(seeds, st.sampled_from([2, 3]), st.sampled_from([4, 16]))
def test_singular_values_by_rotations_are_lapacks(seed, columns, rows):
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(400, rows, columns)) * 10 ** rng.uniform(-12, 0, (400, 1, columns))
    matrices = matrices @ np.linalg.qr(rng.normal(size=(400, columns, columns)))[0]
    matrices[::3, 2:] = matrices[1] = 0
    left, singular, right = thin_svd(matrices)
    assert np.abs(singular - np.linalg.svd(matrices)[1]).max() < 1e-14
    assert np.abs(left * singular[:, None] @ right - matrices).max() < 1e-14
    assert np.abs(right @ right.swapaxes(1, 2) - np.eye(columns)).max() < 1e-14
    overlaps = left.swapaxes(1, 2) @ left
    assert np.abs(overlaps * (1 - np.eye(columns))).max() < 1e-12


@given(seeds, st.integers(-3, 3))
def test_a_curve_that_winds_round_a_ring_links_it_as_often(seed, turns):
    angle = np.linspace(0, 2 * pi, 200)[np.r_[:199, 0], None]
    ring = np.hstack([cos(angle), sin(angle), 0 * angle])
    # Seen along the ring, it goes from outside to below: a right-handed screw.
    wound = ring * (1 + 0.3 * cos(turns * angle)) - [0, 0, 0.3] * sin(turns * angle)
    skew = np.random.default_rng(seed).normal(size=(3, 3))
    wanted = turns * np.sign(np.linalg.det(skew))
    assert linking_number(ring @ skew, wound @ skew) == wanted
    assert linking_number(wound @ skew, ring[::-1] @ skew) == -wanted


@given(seeds, st.sampled_from([1e-15, 1e-11]))
def test_a_step_that_is_not_looked_at_ends_where_it_was_foreseen(seed, level):
    rng = np.random.default_rng(seed)
    hoppings = from_blocks(np.eye(3), random_blocks(rng, 4, 3, real=True)).table.hoppings
    plain, quick, cluster, scales = (
        Bands(hoppings),
        Bands(hoppings),
        Cluster(1, 2, 3),
        Scales(20, 1e-10),
    )
    starts = rng.random((30, 3))
    ends = newton(plain, starts, cluster, scales, 0.1)
    runs = newton(quick, starts, cluster, scales, 0.1, foresee=level * scales.width)
    closed = cluster.gap(ends.energies) < 1e-13
    assert quick.diagonalizations < plain.diagonalizations or not closed.any()
    true = plain.energies(runs.x)[closed, cluster.rows]
    assert np.abs(true - runs.energies[closed, cluster.rows]).max(initial=0) < 1e-13 + 20 * level


def test_only_runs_that_lead_to_a_known_place_are_given_up():
    bands, valleys = Bands(builtin("graphene").table.hoppings), np.array(VALLEYS)
    starts = np.vstack([valleys + 0.01, valleys - [0.004, 0.02]])
    descend, abandon = np.array([False, False, True, True]), bound_for(valleys[:1], starts)
    runs = settle(bands, starts, PAIR, Scales(6, 1e-10), 0.05, descend, abandon)
    assert runs.converged.tolist() == [False, True, False, True]
    assert separations(runs.x[1::2], valleys[1:]).max() < 1e-12
