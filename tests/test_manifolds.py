"""Nodal lines, nodal surfaces and coinciding bands."""

import numpy as np
import pytest
from helpers import (
    I2,
    SX,
    SY,
    SZ,
    VALLEYS,
    builtin,
    disguised,
    distances,
    from_function,
    lines_of,
    match,
    supercell,
    touchings,
    with_noise,
    with_spin,
)
from numpy import cos, sin

import diracfinder as df

TURN = 2 * np.pi


def covers(manifolds, k, within=0.01):
    return (
        distances(k, np.vstack([manifold.k for manifold in manifolds])).min(axis=1).max() < within
    )


@pytest.mark.parametrize("m", [2.5, 1.5, 2.999])
def test_nodal_ring(m):
    result = df.find(builtin("nodal-ring", m=m))
    (ring,) = lines_of(result)
    assert ring.closed
    assert not touchings(result)
    assert cos(TURN * ring.k[:, :2]).sum(axis=1) == pytest.approx(m - 1, abs=1e-10)
    angles = np.unwrap(np.arctan2(ring.k[:, 1], ring.k[:, 0]))
    assert abs(angles[-1] - angles[0]) == pytest.approx(TURN)


@pytest.mark.parametrize("seed", range(3))
def test_a_ring_in_disguise_or_in_noise_is_one_ring(seed):
    rng, model = np.random.default_rng(seed), df.load("nodal-ring")
    cell = [[1, 2, 0], [0, 1, 0], [-1, 0, 1]]
    for result in (
        df.find(disguised(model, rng, cell, 10.0 ** (6 * seed - 6), 40)),
        df.find(with_noise(model, rng, 1e-6), gap_tol=1e-4),
        df.find(with_noise(with_spin(model), rng, 1e-6), gap_tol=1e-4),
    ):
        assert result.summary == "1 nodal line"
        assert lines_of(result)[0].closed


def test_a_ring_that_noise_has_broken_is_flagged():
    result = df.find(with_noise(df.load("nodal-ring"), np.random.default_rng(0), 1e-6))
    assert touchings(result)
    assert all("part of a line" in point.caution for point in touchings(result))


def test_aa_bilayer():
    result = df.find("aa-bilayer-graphene", occupied=2)
    rings = lines_of(result)
    assert [ring.closed for ring in rings] == [True, True]
    assert (distances(VALLEYS, [ring.k.mean(axis=0) for ring in rings]).min(axis=1) < 0.01).all()
    assert not touchings(result)


def test_lines_through_the_zone_boundary():
    result = df.find(from_function(lambda x, y, z: sin(x) * SX + (cos(y) - cos(z) / 2) * SZ, 3))
    assert [line.closed for line in lines_of(result)] == [True] * 4
    assert all(np.ptp(line.k[:, 2]) == pytest.approx(1) for line in result.manifolds)


def test_a_chain_is_followed_through_its_crossings():
    model = from_function(
        lambda x, y, z: sin(x) * sin(y) * SX + (2.5 - cos(x) - cos(y) - cos(z)) * SZ, 3
    )
    result = df.find(model)
    z = np.linspace(-np.pi / 3, np.pi / 3, 41)
    side = np.arccos(np.clip(1.5 - cos(z), -1, 1))
    exact = [
        np.column_stack([a * side, b * side, z]) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    assert covers(lines_of(result), np.vstack(exact) / TURN)
    assert result.summary == "2 nodal lines; the lines form 1 nodal chain; 2 line crossings"


def test_a_point_beside_a_line_is_kept():
    def hamiltonian(x, y, z):
        ring = sin(z) * SY + (2.5 - cos(x) - cos(y) - cos(z)) * SZ
        weyl = sin(x) * SX + sin(y) * SY + (2.9 - cos(x) - cos(y) - cos(z)) * SZ
        return np.kron(np.diag([1, 0]), ring) + np.kron(np.diag([0, 1]), weyl)

    result = df.find(from_function(hamiltonian, 3), occupied=2)
    pole = np.arccos(0.9) / TURN
    points = match(touchings(result), [(0, 0, pole), (0, 0, -pole)], 1e-12)
    assert [point.charge for point in points] == [1, -1]
    assert len(lines_of(result)) == 1


def test_lines_that_branch_at_threefold_points():
    def hamiltonian(x, y, z):
        matrix = np.zeros((3, 3), complex)
        matrix[:2, :2] = sin(x) * SX + sin(y) * SZ
        matrix[2, 2] = 5 * (2 - cos(x) - cos(y)) + 1.0 * cos(z) + 0.5
        matrix[0, 2], matrix[1, 2] = 0.5 * sin(y), 0.5 * sin(x)
        matrix[2, :2] = matrix[:2, 2]
        return matrix

    result = df.find(from_function(hamiltonian, 3), occupied=1, certify=True)
    assert result.certificate.complete
    heights = np.linspace(-0.33, 0.33, 30)
    assert covers(lines_of(result), np.column_stack([0 * heights, 0 * heights, heights]))
    assert not touchings(result)


def test_the_crossing_lines_of_a_folded_zone_are_no_region():
    result = df.find(supercell(df.load("graphene"), 2), occupied=(2, 3), certify=True)
    assert lines_of(result)
    assert result.certificate.complete


def test_a_cone_through_two_flat_bands_is_no_dirac_point():
    steps = -np.eye(3, dtype=int)
    bonds = [(1, 0, axis + 1, cell) for axis in range(3) for cell in ((0, 0, 0), steps[axis])]
    result = df.find(df.Model.from_hoppings(np.eye(3), bonds))
    assert [point.label for point in result.points] == ["fourfold point"]


def test_a_nodal_surface_is_one_manifold():
    def hamiltonian(x, y, z):
        bond = (1 + np.exp(1j * z)) * (3 + cos(x) + cos(y))
        return np.array([[0, bond], [bond.conjugate(), 0]]) + cos(x) * I2

    result = df.find(from_function(hamiltonian, 3))
    (surface,) = result.manifolds
    assert (surface.dimension, result.summary) == (2, "1 nodal surface")
    assert np.abs(surface.k[:, 2]) == pytest.approx(0.5, abs=1e-9)


def test_a_closed_surface_is_one_manifold():
    result = df.find(from_function(lambda x, y, z: (2 - cos(x) - cos(y) - cos(z)) * SZ, 3))
    assert result.summary == "1 nodal surface"
    assert cos(TURN * result.manifolds[0].k).sum(axis=1) == pytest.approx(2, abs=1e-9)


def test_flat_bands_that_coincide_are_one_manifold():
    hub = [(1, 0, 1, (0, 0)), (0.7, 0, 1, (1, 0)), (1, 0, 2, (0, 0)), (0.4, 0, 2, (0, 1))]
    result = df.find(df.Model.from_hoppings(np.eye(2), [*hub, (0.5, 0, 3, (0, 0))]))
    (region,) = result.manifolds
    assert (region.dimension, region.bands) == (2, (1, 2))
    assert region.energy == pytest.approx(0, abs=1e-12)
    assert not touchings(result)
