"""Places where three or more bands meet, and touchings of high order."""

import numpy as np
import pytest
import zoo
from helpers import (
    SX,
    SY,
    SZ,
    VALLEYS,
    blocks_of,
    distances,
    from_blocks,
    from_function,
    match,
    random_blocks,
    random_unitary,
    supercell,
    touchings,
    with_noise,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, sin
from test_track import expect

import diracfinder as df


@pytest.mark.parametrize("alpha", [0.08, 0.5, 0.99])
def test_a_berry_phase_that_is_not_quantised(alpha):
    for point in match(df.find(zoo.alpha_t3(alpha)).points, VALLEYS, 1e-12):
        assert point.berry_phase == pytest.approx(np.pi * (1 - alpha**2) / (1 + alpha**2), abs=1e-5)


@pytest.mark.parametrize("occupied", [None, 2, 3, 4])
def test_a_trilayer_has_one_fourfold_point_in_each_valley(occupied):
    for point in match(touchings(df.find(zoo.aba_trilayer(), occupied=occupied)), VALLEYS, 1e-9):
        assert point.bands == (1, 2, 3, 4)
        if point.occupied == 3:  # a cone's π and a parabola's 2π have no common value
            assert point.berry_phase is None
            assert "different Berry phases" in point.caution


def test_more_bands_meet_than_a_large_cells_solver_holds():
    (point,) = match(df.find(supercell(zoo.lieb(), 6), occupied=36).points, [(0, 0)], 1e-12)
    assert (point.multiplicity, point.tilt) == (38, pytest.approx(0, abs=1e-9))


def test_charge_four():
    points = match(df.find(zoo.charge_four()).points, [(0, 0, 0), (0.5, 0.5, 0.5)], 1e-6)
    assert {point.label for point in points} == {"quadruple Weyl point"}
    assert sorted(point.charge for point in points) == [-4, 4]


@pytest.mark.parametrize("order", [5, 6])
def test_high_orders_are_named(order):
    def hamiltonian(x, y):
        twist = zoo.bond(x, y) ** order
        return twist.real * SX + twist.imag * SY

    for point in match(df.find(from_function(hamiltonian, 2, order)).points, VALLEYS, 1e-3):
        assert (point.label, point.winding) == (f"order-{order} band touching", order)


@pytest.mark.parametrize("seed", range(2))
def test_a_cubic_point_has_three_equal_velocities(seed):
    """J·k + J³·k for spin 3/2 is faster along some directions than along others."""
    rng, raising = np.random.default_rng(seed), np.diag([3**0.5, 2, 3**0.5], 1)
    spins = (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag([1.5, 0.5, -0.5, -1.5])
    terms = [spin + 0.1 * spin @ spin @ spin for spin in spins]
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    model = from_function(lambda *k: np.tensordot(sin(k), terms, 1), 3, lattice=turn)
    points = touchings(df.find(model, occupied=2))
    assert len(points) == 8
    for point in points:
        assert point.velocities == pytest.approx([1.5 + 0.1 * 1.5**3] * 3, abs=1e-9)


def test_a_threefold_point_is_one_branch_with_the_mass_of_its_bands():
    track = df.track(zoo.spin_one, "m", (2, 4))
    expect(track, [("annihilation", 3, (0, 0, 0))])
    assert sorted(branch.charge for branch in track.branches) == [-2, 2]
    assert [track.events[0].mass, *track.events[0].velocities] == pytest.approx([1, 1, 1])


def test_a_touching_that_changes_gap():
    track = df.track(zoo.lieb, "d", (-1, 1))
    expect(track, [("collision", 0, (0.5, 0.5))])
    assert track.events[0].label == "threefold point"
    assert sorted(branch.occupied for branch in track.branches) == [1, 2]


def test_eight_weyl_points_collide_in_a_point_of_charge_four():
    track = df.track(zoo.charge_four, "d", (-0.2, 0.3))
    expect(track, [("collision", 0, (0, 0, 0)), ("collision", 0, (0.5, 0.5, 0.5))])
    assert (len(track.branches), track.warnings) == (16, ())


def test_a_track_that_loses_charge_warns(monkeypatch):
    monkeypatch.setattr("diracfinder.tracking.branches.cone_chirality", lambda blocks: 1)
    assert any("not conserved" in w for w in df.track("weyl", "m", (2.5, 3.5)).warnings)


def test_an_event_at_zero_is_printed_as_zero():
    track = df.track(zoo.rashba_graphene, "lam", (0, 1.2), occupied=2)
    assert [event.value for event in track.events] == [0, 0]
    assert "e-" not in repr(track).split("\n\n")[1]


def meeting(rng, size, dimension):
    """A random model in which `size` bands, and no others, meet at a random place."""
    place, blocks = rng.random(dimension), random_blocks(rng, size + 1, dimension, axes_only=True)
    there = sum(block * np.exp(2j * np.pi * place @ cell) for cell, block in blocks.items())
    basis = random_unitary(rng, size + 1)
    blocks[(0,) * dimension] += basis @ np.diag([0] * size + [5]) @ basis.conj().T - there
    return from_blocks(np.eye(dimension), blocks), place


def assert_is_sound(result):
    """What must hold of any answer."""
    points, tolerance = touchings(result), result.options["gap_tol"]
    apart = distances([p.k for p in points], [p.k for p in points])
    for n, point in enumerate(points):
        assert not any(
            set(point.bands) & set(points[m].bands) for m in np.flatnonzero(apart[n, :n] < 1e-8)
        )
        steps = np.diff(np.linalg.eigvalsh(result.model.hamiltonian(point.k)))
        closed = np.r_[False, steps <= 1.01 * tolerance, False]
        assert closed[point.bands[1] : point.bands[-1] + 1].all()
        assert not closed[point.bands[0]] and not closed[point.bands[-1] + 1]
    if result.model.dimension == 3 and len(result.options["occupied"]) == 1:
        charges = [point.charge for point in points]
        assert result.warnings or (None not in charges and sum(charges) == 0)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(3, 6), st.integers(2, 3))
def test_random_meetings_of_three_to_six_bands(seed, size, dimension):
    rng = np.random.default_rng(seed)
    model, place = meeting(rng, size, dimension)
    result = df.find(model, occupied=int(rng.integers(1, size)) if dimension == 3 else None)
    assert_is_sound(result)
    (point,) = [p for p in touchings(result) if distances([p.k], [place])[0, 0] < 1e-9]
    assert point.multiplicity == size


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(3, 5), st.integers(2, 3), st.floats(-6, -4))
def test_noise_near_gap_tol(seed, size, dimension, power):
    rng = np.random.default_rng(seed)
    model = with_noise(meeting(rng, size, dimension)[0], rng, 10.0**power)
    assert_is_sound(df.find(model, occupied=size // 2, gap_tol=1e-4))


@pytest.mark.parametrize(
    ("order", "name", "size", "bend", "level", "symmetry"),
    [
        (2, "double", 0.125, 4.59, -0.31, True),
        (3, "triple", 0.211, 5.75, -0.5, True),
        (3, "triple", 1.535, 3.56, 0.67, False),
        (4, "quadruple", 0.355, 5.49, 0.39, False),
    ],
)
def test_a_multiple_weyl_point_in_a_curved_valley_is_one_point(
    order, name, size, bend, level, symmetry
):
    def hamiltonian(x, y, z):
        twist = size * (np.sin(x) + 1j * np.sin(y)) ** order
        mass = np.cos(z) - level + bend * (2 - np.cos(x) - np.cos(y))
        return twist.real * SX + twist.imag * SY + mass * SZ

    result = df.find(from_function(hamiltonian, 3, order), symmetry=symmetry)
    height = np.arccos(level) / (2 * np.pi)
    points = match(touchings(result), [(0, 0, height), (0, 0, -height)], 1e-9)
    assert [(p.label, p.charge) for p in points] == [
        (f"{name} Weyl point", sign * order) for sign in (-1, 1)
    ]
    assert not result.manifolds and not result.warnings


def test_a_quadruple_weyl_point_at_a_general_place_is_solved_to_a_root_of_rounding():
    def hamiltonian(x, y, z):
        x, y = x - 2 * np.pi * 0.6061, y - 2 * np.pi * 0.171
        twist = 0.023 * (np.sin(x) + 1j * np.sin(y)) ** 4
        mass = np.cos(z) - 0.4 + 1.42 * (2 - np.cos(x) - np.cos(y))
        return twist.real * SX + twist.imag * SY + mass * SZ

    height = np.arccos(0.4) / (2 * np.pi)
    found = touchings(df.find(from_function(hamiltonian, 3, 4)))
    points = match(found, [(0.6061, 0.171, height), (0.6061, 0.171, -height)], 2e-4)
    assert [(p.charge, p.caution) for p in points] == [(-4, None), (4, None)]


def test_a_noisy_threefold_point_of_second_order_is_placed_at_its_middle():
    raising = np.diag([2**0.5] * 2, 1)

    def hamiltonian(k):
        x, y, z = 2 * np.pi * k - [0.7, -0.3, 0.2]
        twist = (sin(x) + 0.8j * sin(y)) ** 2 * raising / 2
        return twist + twist.conj().T + (2.35 - cos(x) - cos(y) - cos(z)) * np.diag([1, 0, -1])

    blocks = blocks_of(hamiltonian, 3, 2)
    noise = random_blocks(np.random.default_rng(0), 3, 3, reach=2)
    model = from_blocks(np.eye(3), {cell: blocks[cell] + 3e-7 * noise[cell] for cell in blocks})
    places = np.array([[0.7, -0.3, 0.2 + sense * np.arccos(0.35)] for sense in (1, -1)]) / 2 / np.pi
    points = match(touchings(df.find(model, gap_tol=1e-4)), places, 5e-6)
    assert sorted((point.multiplicity, point.charge) for point in points) == [(3, -4), (3, 4)]
