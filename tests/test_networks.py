"""Lines as networks: junctions, orders, links, close strands, and their events."""

import itertools

import numpy as np
import pytest
import zoo
from helpers import (
    DATA,
    SX,
    SY,
    SZ,
    as_fit,
    blocks_of,
    brute_force,
    builtin,
    disguised,
    distances,
    from_blocks,
    from_function,
    lines_of,
    match,
    needs_data,
    random_blocks,
    touchings,
    with_noise,
    with_spin,
)
from numpy import cos, sin
from test_track import expect

import diracfinder as df
from diracfinder.classification.describe_lines import _strongest_link

SKEW = np.array([[1, 1, 0], [0, 1, 0], [-1, 1, 1]])
in_any_cell = pytest.mark.parametrize("cell", [np.eye(3, dtype=int), SKEW], ids=["plain", "skewed"])


def find_in(cell, model, reach=1, **options):
    return df.find(disguised(model, np.random.default_rng(1), cell, reach=reach), **options)


@pytest.mark.parametrize("spin", [False, True])
def test_a_ring_has_the_phase_pi(spin):
    result = df.find(with_spin(df.load("nodal-ring")) if spin else "nodal-ring")
    assert [(line.berry_phase, line.links) for line in result.manifolds] == [(np.pi, ())]
    assert not result.junctions


@pytest.mark.parametrize("tilt", [0.0, 0.7, np.pi / 2])
def test_rings_that_pass_through_each_other_are_not_linked(tilt):
    angles = np.linspace(0, 2 * np.pi, 200)
    flat = 0.1 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    turned = flat[:, [0]] * [1, 0, 0] + flat[:, [1]] * [0, np.cos(tilt), np.sin(tilt)]
    for seed in range(10):
        rounding = np.random.default_rng(seed).normal(size=flat.shape) * 1e-15
        shift = [0.1 if tilt == 0 else 0.2, 0, 0]
        assert _strongest_link(flat, turned + shift + rounding) == 0
    assert abs(_strongest_link(flat, turned + np.array([0.1, 0, 0]))) == (tilt > 0)


@in_any_cell
def test_a_hopf_link(cell):
    result = find_in(cell, zoo.hopf_link(), reach=2)
    first, second = lines_of(result)
    assert first.closed and second.closed and not result.junctions
    assert (first.links, second.links) in [(((1, n),), ((0, n),)) for n in (1, -1)]
    assert result.summary == "2 nodal lines; the lines form 1 Hopf link"


@in_any_cell
@pytest.mark.parametrize("options", [{}, {"symmetry": False, "gap_tol": 1e-4}, {"grid": 5}])
def test_a_chain(cell, options):
    result = find_in(cell, zoo.nodal_chain(), **options)
    assert [(line.closed, line.links) for line in lines_of(result)] == [(True, ())] * 2
    for junction in match(result.junctions, np.outer([1, -1], [0, 1 / 3, 0]) @ cell.T, 1e-12):
        assert (junction.lines, junction.multiplicity) == ((0, 1), 2)
    assert "nodal chain" in result.summary


def test_a_chain_in_noise_is_still_a_chain():
    result = df.find(with_noise(zoo.nodal_chain(), np.random.default_rng(0), 1e-6), gap_tol=1e-4)
    assert result.summary == df.find(zoo.nodal_chain()).summary


@in_any_cell
@pytest.mark.parametrize("gap_tol", [None, 1e-4])
def test_t2g(cell, gap_tol):
    result = find_in(cell, zoo.t2g(), occupied=1, gap_tol=gap_tol)
    assert [(m.label, m.closed) for m in lines_of(result)] == [("quadratic nodal line", True)] * 3
    (junction,) = match(result.junctions, [np.full(3, 0.5) @ cell.T], 1e-9)
    (point,) = match(touchings(result), [(0, 0, 0)], 1e-6)
    assert (junction.multiplicity, junction.lines, point.multiplicity) == (3, (0, 1, 2), 3)


def test_a_cubic_crystal_is_no_layer():
    assert not df.find(as_fit(zoo.t2g())).warnings


@in_any_cell
def test_triple_points(cell):
    result = find_in(cell, zoo.triple_point_metal(), gap_tol=1e-7)
    for junction in match(result.junctions, np.outer([1, -1], [0, 0, 1 / 6]) @ cell.T, 1e-12):
        assert junction.label == "triple point"
        assert [result.manifolds[n].occupied for n in junction.lines] == [1, 2]


@in_any_cell
@pytest.mark.parametrize("gap_tol", [None, 1e-4])
def test_graphite(cell, gap_tol):
    result = find_in(cell, zoo.graphite(), occupied=2, gap_tol=gap_tol)
    assert all(line.closed for line in lines_of(result))
    match(result.junctions, np.array([(1 / 3, 2 / 3, 0.5), (2 / 3, 1 / 3, 0.5)]) @ cell.T, 1e-12)
    heights = [(line.k @ np.linalg.inv(cell.T))[:, 2] for line in result.manifolds]
    for plane in 0.013, 0.2, 0.4:
        assert sum(np.abs(np.diff(np.floor(z - plane))).sum() for z in heights) == 8


@pytest.mark.parametrize(
    ("order", "name"), [(2, "quadratic"), pytest.param(3, "cubic", marks=pytest.mark.thorough)]
)
@pytest.mark.parametrize("gap_tol", [None, 1e-3, 2e-3])
def test_a_thick_line_is_a_line(order, name, gap_tol):
    def hamiltonian(x, y, z):
        twist = (2 + cos(z)) * zoo.bond(x, y) ** order / 20
        return twist.real * SX + twist.imag * SY

    result = df.find(from_function(hamiltonian, 3, order), gap_tol=gap_tol)
    assert [(m.label, m.berry_phase) for m in lines_of(result)] == [
        (f"{name} nodal line", np.pi * (order % 2))
    ] * 2
    assert not result.points  # the closed gap is wider in places than the line's thickness


def cubic_line(strength, quadratic=0.0):
    """Blocks of a model whose only touching is the line x = y = 0."""

    def hamiltonian(k):
        x, y, z = 2 * np.pi * k
        turn = sin(x) + 1j * sin(y)
        twist = strength * turn**3 + quadratic * turn**2
        split = twist.real * SX + twist.imag * SY + (2 - cos(x) - cos(y)) ** 2 / 20 * SZ
        return split + cos(z) / 100 * np.eye(2)

    return blocks_of(hamiltonian, 3, 3)


def with_long_noise(blocks, seed):
    noise = random_blocks(np.random.default_rng(seed), 2, 3, reach=3)
    return from_blocks(np.eye(3), {cell: blocks[cell] + 2.5e-6 * noise[cell] for cell in blocks})


@pytest.mark.parametrize(("strength", "seed"), [(0.04, 0), (0.04, 4), (0.012, 2), (0.012, 7)])
def test_a_noisy_cubic_line_is_one_closed_line(strength, seed):
    result = df.find(with_long_noise(cubic_line(strength), seed), gap_tol=1e-4)
    (line,) = result.manifolds
    assert (line.label, line.closed, result.points) == ("cubic nodal line", True, ())
    assert np.abs(line.k[-1] - line.k[0]) == pytest.approx([0, 0, 1])
    assert np.abs(line.k[:, :2]).max() < 0.03 and "could hide a lower order" in line.caution


def test_an_order_that_noise_hides_is_not_named():
    (line,) = df.find(with_long_noise(cubic_line(0.004), 0), gap_tol=1e-4).manifolds
    assert line.label == "nodal line" and "noise hides its order" in line.caution


def test_a_weak_term_of_lower_order_names_the_line():
    (line,) = df.find(from_blocks(np.eye(3), cubic_line(0.2)), gap_tol=1e-6).manifolds
    assert (line.label, line.caution) == ("cubic nodal line", None)
    (line,) = df.find(from_blocks(np.eye(3), cubic_line(0.2, 1e-4)), gap_tol=1e-6).manifolds
    assert line.label == "quadratic nodal line" and "its order is 3" in line.caution


@pytest.mark.parametrize("distance", [3e-3, 1e-4])
def test_weyl_points_beside_a_line(distance):
    """The line is x = y = 0. F also vanishes where sin x = δ, y = 0 and cos z = 0."""
    shift = 2 * np.pi * distance

    def hamiltonian(x, y, z):
        lift = 2 - cos(x) - cos(y)
        first = (sin(x) + 1j * sin(y)) * (sin(x) - sin(shift) + 1j * sin(y))
        return first.real * SX + first.imag * SY + lift * (cos(z) + lift - 1 + cos(shift)) * SZ

    result = df.find(from_function(hamiltonian, 3, 2))
    assert len(lines_of(result)) == 1
    points = match(touchings(result), [(distance, 0, 0.25), (distance, 0, -0.25)], 1e-6)
    assert sum(point.charge for point in points) == 0


def test_a_line_ends_exactly_at_the_windows_edge():
    model = from_function(
        lambda x, y, z: sin(z) * SY + zoo.mass(2.5, x, y, z) * SZ + sin(x) * np.eye(2), 3
    )
    lines = lines_of(df.find(model, energy=(0.1, 0.101)))
    assert [sorted(line.energy[[0, -1]]) for line in lines] == [
        pytest.approx([0.1, 0.101], abs=1e-10)
    ] * 2


@pytest.mark.parametrize("options", [{}, {"grid": 5, "symmetry": False}, {"gap_tol": 1e-4}])
def test_surfaces_that_cross_are_one(options):
    def hamiltonian(x, y, z):
        bond = (1 + np.exp(1j * x)) * (1 + np.exp(1j * y)) * (2 + cos(z))
        return bond.real * SX + bond.imag * SY

    assert df.find(from_function(hamiltonian, 3), **options).summary == "1 nodal surface"


@needs_data
@pytest.mark.parametrize("options", [{"gap_tol": 1e-8}, {"gap_tol": 1e-3, "grid": 7}])
def test_zrsis_has_one_answer(zrsis, options):
    other = df.find(zrsis.model, occupied=12, **options)
    assert other.summary == zrsis.summary
    assert all(line.closed for line in lines_of(other))
    match(other.junctions, [junction.k for junction in zrsis.junctions], 1e-10)


@needs_data
def test_a_noisy_network_stays_lines():
    result = df.find(DATA.parent / "faults" / "fcc-d_hr.dat", occupied=4)
    assert {line.dimension for line in result.manifolds} == {1}
    assert any("--symmetrize" in warning for warning in result.warnings)


def test_the_events_of_a_ring():
    track = df.track("nodal-ring", "m", (0.5, 3.5))
    joined = [("reconnection", 1, (0.5, 0, 0)), ("reconnection", 1, (0, 0.5, 0))]
    expect(track, [*joined, ("annihilation", 1, (0, 0, 0.5)), ("annihilation", 3, (0, 0, 0))])
    assert ({event.dimension for event in track.events}, track.warnings) == ({1}, ())


def test_a_ring_that_lives_between_two_searches():
    track = df.track(lambda s: builtin("nodal-ring", m=3 - 1e-4 + (s - 0.3137) ** 2), "s", (0, 1))
    expect(track, [("creation", 0.3037, (0, 0, 0)), ("annihilation", 0.3237, (0, 0, 0))], 1e-8)


def test_a_ring_that_breaks_into_weyl_points():
    def family(s):
        return from_function(
            lambda x, y, z: s * sin(x) * SX + sin(z) * SY + zoo.mass(2.5, x, y, z) * SZ, 3
        )

    track = df.track(family, "s", (0, 1))
    assert sorted(branch.charge for branch in track.branches) == [-1, 1]
    for branch in track.branches:
        assert (branch.values[0], branch.start_reason) == (
            pytest.approx(0, abs=1e-8),
            "turns into a nodal line",
        )
        assert distances(branch.k, [(0, 1 / 6, 0), (0, -1 / 6, 0)]).min(axis=1).max() < 1e-6


def test_quadratic_lines_that_cross():
    def hamiltonian(x, y, z):
        square = (sin(x) + 1j * (cos(y) - 0.3) * (cos(z) + 0.2)) ** 2
        return square.real * SX + square.imag * SY

    result = df.find(from_function(hamiltonian, 3, reach=2))
    y, z = np.arccos([0.3, -0.2]) / (2 * np.pi)
    match(result.junctions, list(itertools.product((0, 0.5), (y, -y), (z, -z))), 1e-9)
    assert [(m.label, m.closed) for m in lines_of(result)] == [("quadratic nodal line", True)] * 8


def moved(model, origin, reach=1):
    """The same bands with another origin of k, which hides their symmetry."""
    blocks = blocks_of(model.hamiltonian, 3, reach)
    phases = {cell: np.exp(-2j * np.pi * np.dot(cell, origin)) for cell in blocks}
    return from_blocks(model.lattice, {cell: phases[cell] * blocks[cell] for cell in blocks})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("build", "occupied", "lines"), [(zoo.t2g, 1, [3]), (zoo.graphite, 2, [2, 2])]
)
def test_a_network_is_the_same_wherever_tracing_begins(build, occupied, lines, seed):
    origin = np.random.default_rng(seed).random(3)
    result = df.find(moved(build(), origin), occupied=occupied, gap_tol=10.0 ** (-5 - seed))
    assert [len(junction.lines) for junction in result.junctions] == lines
    assert [line.closed for line in lines_of(result)] == [True] * sum(lines)


def star(x, y, z):
    """Four lines cross in a plane at the origin, where the gap along it is quartic."""
    return (sin(z) + 0.3 * (cos(x) - 1)) * SX + ((sin(x) + 1j * sin(y)) ** 4).imag * SZ


def skewered(x, y, z):
    """Two curved lines cross a quadratic one at the origin."""
    return sin(x) * sin(y) * SX + (cos(x) - cos(y)) * (sin(z) + 0.3 * (cos(x) + cos(y) - 2)) * SZ


@pytest.mark.parametrize(("hamiltonian", "lines"), [(star, 4), (skewered, 3)])
def test_a_junction_that_its_equations_leave_loose_is_placed_by_its_lines(hamiltonian, lines):
    origin = [0.113, 0.271, 0.057]
    result = df.find(moved(from_function(hamiltonian, 3, reach=4), origin, reach=4))
    near = [junction for junction in result.junctions if distances([junction.k], [origin]) < 0.05]
    (junction,) = match(near, [origin], 1e-7)
    assert len(junction.lines) == lines and all(line.closed for line in lines_of(result))


def random_lines(seed):
    """Blocks of a random real H(k), with mirrors for half of the seeds, and one of its gaps."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 5))
    blocks = random_blocks(rng, size, 3, real=True, axes_only=rng.random() < 0.6)
    if rng.random() < 0.5:
        for cell in blocks:
            block = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
            blocks[cell] = (block + block.T) / (1 + 2 * np.abs(cell).sum())
        blocks = {c: (blocks[c] + blocks[tuple(-np.array(c))].conj()) / 2 for c in blocks}
        for flip in 1 - 2 * np.eye(3, dtype=int)[: rng.integers(1, 4)]:
            parity = np.diag(rng.choice([-1, 1], size))
            blocks = {
                c: (blocks[c] + parity @ blocks[tuple(flip * c)] @ parity) / 2 for c in blocks
            }
    return blocks, int(rng.integers(1, size))


# These have a tight turn beside a third band, a near crossing, a tight turn at a junction, a
# crossing at a small angle, and two junctions 0.005 apart.
@pytest.mark.parametrize("seed", [59, 1346, 1370, 399, 1470])
def test_random_lines_are_closed_and_pierce_a_plane_where_brute_force_says(seed):
    (blocks, occupied), height, plane = random_lines(seed), 0.27, {}
    for cell, block in blocks.items():
        plane[cell[:2]] = plane.get(cell[:2], 0) + block * np.exp(2j * np.pi * cell[2] * height)
    count = len(brute_force(plane, 40)[occupied])
    for options in {}, {"symmetry": False, "grid": 11, "gap_tol": 1e-7}:
        lines = lines_of(df.find(from_blocks(np.eye(3), blocks), occupied=occupied, **options))
        assert all(line.closed for line in lines)
        assert sum(np.abs(np.diff(np.floor(m.k[:, 2] - height))).sum() for m in lines) == count
