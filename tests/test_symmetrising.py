"""Symmetrising removes noise, and nothing that noise cannot account for."""

import itertools

import numpy as np
import pytest
from helpers import (
    DATA,
    HEXAGONAL,
    I2,
    SX,
    SY,
    SZ,
    as_fit,
    blocks_of,
    from_blocks,
    match,
    needs_data,
    random_blocks,
    random_unitary,
    touchings,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from scipy.linalg import expm
from zoo import hermitian, mass

import diracfinder as df
from diracfinder.symmetry.operations import Blocks, Learned, Operation

PAULI = np.array([SX, SY, SZ])
BCC = np.ones((3, 3)) - 2 * np.eye(3)


def fit_of(h, lattice, orbitals=None, noise=0.0, seed=0, reach=1):
    blocks = blocks_of(lambda k: h(*2 * pi * k), len(lattice), reach)
    size = len(blocks[(0,) * len(lattice)])
    extra = random_blocks(np.random.default_rng(seed), size, len(lattice))
    blocks = {cell: block + noise * extra.get(cell, 0) for cell, block in blocks.items()}
    return as_fit(from_blocks(lattice, blocks, orbitals), energy_unit="eV")


@given(st.floats(-2, -0.5), st.floats(-3.5, -2.3), st.integers(0, 10**6))
def test_a_weak_coupling_far_above_the_noise_stays(digits, share, seed):
    coupling = 10**digits

    def h(x, y, z):
        return coupling * (sin(x) * SX + sin(y) * SY) + mass(2.5, x, y, z) * SZ

    fit = fit_of(h, np.diag([4, 4, 5]), np.zeros((2, 3)), coupling * 10**share / 5, seed)
    result = df.find(fit.symmetrized())
    points = match(touchings(result), [(0, 0, 1 / 6), (0, 0, -1 / 6)], 5e-3)
    assert [point.charge for point in points] == [1, -1] and not result.manifolds
    assert "--symmetrize" not in repr(result)


def test_a_bent_gauge_does_not_open_the_cones():
    """Averaging errs at second order in the bending, which is first order at a crossing."""

    def h(x, y):
        bond = 1 + exp(-1j * x) + exp(-1j * y)
        far = 12 + 0.62 * cos(x) + 0.6 * cos(y) + 0.58 * cos(x - y)
        turn = expm(0.03j * hermitian(3, {(0, 2): exp(1j * x)}))
        return turn @ hermitian(3, {(0, 1): -2.7 * bond, (2, 2): far}) @ turn.conj().T

    model = fit_of(h, HEXAGONAL, [[1 / 3] * 2, [2 / 3] * 2, [1 / 3] * 2], reach=2).symmetrized()
    match(touchings(df.find(model, occupied=1)), [(1 / 3, 2 / 3), (2 / 3, 1 / 3)], 1e-9)
    assert "would change the gap with occupied = 1" in model.notes[-1]


def ferromagnet(soc):
    """p bands on a bcc lattice, magnetised along z."""
    momenta = np.array([-1j * np.cross(axis, np.eye(3)).T for axis in np.eye(3)])
    bonds = [np.array(cell) for cell in itertools.product((-1, 0, 1), repeat=3)]
    bonds = [(cell, cell @ BCC) for cell in bonds if 0 < np.linalg.norm(cell @ BCC) < 2.1]

    def h(*k):
        orbital = sum(
            cos(cell @ k) * (2 * np.outer(r, r) / (r @ r) - 0.4 * np.eye(3)) / (r @ r)
            for cell, r in bonds
        )
        coupling = sum(map(np.kron, momenta, PAULI))
        return np.kron(orbital, I2) + 0.7 * np.kron(np.eye(3), SZ) + soc / 2 * coupling

    return fit_of(h, BCC, np.zeros((6, 3)), noise=4e-4)


def test_a_ferromagnet_keeps_its_spin_orbit_coupling():
    model = ferromagnet(0.05).symmetrized()
    assert "over 16 operations" in model.notes[0] and "near touchings" in model.notes[0]
    assert "over 96 operations" in ferromagnet(0).symmetrized().notes[0]


def pyrite(x, y, z):
    """m-3, and nearly m-3m."""
    a, b, c = cos([x, y, z])
    levels = [a + 0.0002 * (b - c), b + 0.0002 * (c - a), c + 0.0002 * (a - b)]
    couplings = {(0, 1): sin(x) * sin(y), (1, 2): sin(y) * sin(z), (0, 2): sin(x) * sin(z)}
    return np.diag(levels) + 0.3 * hermitian(3, couplings)


def test_an_exact_group_is_not_taken_for_a_noisy_larger_one():
    result = df.find(fit_of(pyrite, np.eye(3)), occupied=1, energy=(0.9, 1.1))
    assert result.symmetry.name == "m-3" and result.symmetry.noise < 1e-12
    assert not any("not resolved" in warning for warning in result.warnings)


@pytest.mark.parametrize("cell", [(0, 0, 0), (1, -1, 0), (3, 0, -2)])
def test_with_no_lattice_the_group_does_not_depend_on_the_cells_of_the_orbitals(cell):
    fcc = (np.ones((3, 3)) - np.eye(3)) / 2
    neighbours = (np.vstack([np.eye(3), -np.eye(3)]) / 2 - 0.5) @ np.linalg.inv(fcc)
    rows = [(1, 0, 1, own) for own in np.rint(neighbours).astype(int) + cell]
    result = df.find(df.Model.from_hoppings(None, rows, [1, -1]), energy=(5, 6))
    assert result.symmetry.name == "m-3m"


def test_symmetrising_is_advised_only_where_it_can_help():
    def h(x, y):
        return (cos(x) - cos(y)) * SZ + sin(x) * sin(y) * SX

    def advice(model):
        return " ".join(warning for warning in df.find(model).warnings if "not resolved" in warning)

    placed, unplaced = (fit_of(h, np.eye(2), sites, 1e-3) for sites in (np.zeros((2, 2)), None))
    assert "run again with --symmetrize" in advice(placed)
    assert "needs the site of each orbital" in advice(unplaced)
    assert not advice(placed.symmetrized())
    partly = advice(as_fit(placed, symmetrized="partly"))
    assert "not resolved" in partly and "--symmetrize" not in partly


@needs_data
def test_a_converted_fit_can_be_symmetrised_again():
    df.load(DATA / "pt/wt.in").save("pt_hr.dat")
    assert "over 96 operations" in df.load("pt_hr.dat").symmetrized().notes[-1]


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_an_operation_does_the_same_to_the_table_and_to_its_sums(seed, reverses, flips):
    rng = np.random.default_rng(seed)
    blocks = Blocks.of(from_blocks(np.eye(2), random_blocks(rng, 3, 2)).table.hoppings)
    turn, order, shifts = (
        np.array([[0, 1], [-1, -1]]),
        rng.permutation(3),
        rng.integers(-1, 2, (3, 2)),
    )
    learned = Learned(Operation(turn, order, shifts, reverses, flips), random_unitary(rng, 3), 0.0)
    image, k = learned.applied(blocks), rng.random((5, 2))
    assert np.abs(image.sums(k) - learned.sums(blocks, k)).max() < 1e-12
    own, at_image = image.sums(k @ learned.operation.on_k), (-1) ** flips * blocks.sums(k)
    assert np.abs(np.linalg.eigvalsh(own) - np.linalg.eigvalsh(at_image)).max() < 1e-12
