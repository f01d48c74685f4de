"""Isolated touchings of models with closed-form answers."""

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
    match,
    supercell,
    touchings,
    with_noise,
    with_spin,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, sin

import diracfinder as df

POLES = [(0, 0, 1 / 6), (0, 0, -1 / 6)]


def kinds(points):
    return [point.kind for point in points]


def test_graphene():
    result = df.find("graphene")
    for point in match(result.points, VALLEYS, 1e-12):
        assert (point.kind, point.label, point.bands) == ("dirac", "Dirac point", (0, 1))
        assert point.velocities == pytest.approx([np.sqrt(3) / 2] * 2, abs=1e-12)
        assert (point.berry_phase, point.winding, point.charge) == (np.pi, 1, None)
        assert np.linalg.norm(point.k_cartesian) == pytest.approx(4 * np.pi / 3)
        assert np.array_equal(point.history[-1], point.k)
    assert result.summary == "2 Dirac points"
    assert not result.warnings


@pytest.mark.parametrize("t3", [0.01, 0.5, 1.5, 1.999, 2, 2.001, 3, 30])
def test_strained_graphene(t3):
    model = builtin("strained-graphene", t3=t3)
    result = df.find(model)
    if t3 < 2:
        assert kinds(touchings(result)) == ["dirac"] * 2
        assert all(np.abs(model.hamiltonian(p.k)).max() < 1e-13 for p in touchings(result))
    else:
        (point,) = result.points
        assert point.kind == ("degenerate" if t3 == 2 else "avoided")
        assert point.gap == pytest.approx(2 * (t3 - 2), abs=1e-12)


@pytest.mark.parametrize(
    ("p", "tolerance"), [(0.6, 1e-12), (1.4, 1e-12), (0.500001, 1e-11), (0.5 + 1e-8, 1e-10)]
)
def test_merging_pairs(p, tolerance):
    # cos x = p² - 5/4, written so as to keep its digits near x = π.
    x = np.pi - 2 * np.arcsin(np.sqrt((p - 0.5) * (p + 0.5) / 2))
    k = np.array([x, np.angle(-1 - np.exp(1j * x) / 2)]) / (2 * np.pi)
    points = match(touchings(df.find(builtin("merging", p=p))), [k, -k], tolerance)
    assert kinds(points) == ["dirac"] * 2


def test_merging_at_and_below_the_critical_value():
    (point,) = match(df.find(builtin("merging", p=0.5)).points, [(0.5, 0.5)], 1e-6)
    assert (point.kind, point.label, point.winding) == ("degenerate", "semi-Dirac point", 0)
    (point,) = match(df.find(builtin("merging", p=0.5 - 1e-8)).points, [(0.5, 0.5)], 1e-6)
    assert point.kind == "avoided"
    assert point.gap == pytest.approx(2e-8, rel=1e-6)
    assert point.velocities is point.tilt is point.berry_phase is None


def test_haldane():
    critical = 3 * np.sqrt(3) * 0.15
    closed = [touchings(df.find(builtin("haldane", m=m)))[:] for m in (critical, -critical)]
    assert kinds(match(closed[0] + closed[1], VALLEYS, 1e-12)) == ["dirac"] * 2
    (point,) = df.find(builtin("haldane", m=0.6)).points
    assert point.kind == "avoided"
    assert point.gap == pytest.approx(2 * (critical - 0.6), abs=1e-12)


def test_bilayer_graphene():
    points = touchings(df.find("bilayer-graphene", occupied=2))
    assert kinds(points) == ["dirac"] * 8
    apart = np.sort(distances(VALLEYS, [point.k for point in points]))
    assert (apart[:, 0] < 1e-12).all()
    assert ((apart[:, 1:4] > 1e-3) & (apart[:, 1:4] < 3e-3)).all()
    result = df.find(builtin("bilayer-graphene", gamma3=0), occupied=2)
    for point in match(result.points, VALLEYS, 1e-6):
        assert (point.kind, point.winding, point.berry_phase) == ("degenerate", 2, 0)


def test_kagome():
    points = match(df.find("kagome").points, [*VALLEYS, (0, 0)], 1e-12)
    assert kinds(points) == ["dirac", "dirac", "degenerate"]
    assert points[2].label == "quadratic band touching"


@pytest.mark.parametrize(("w", "label"), [(0, "Weyl"), (1, "Weyl"), (2, "type-II Weyl")])
def test_weyl(w, label):
    points = match(touchings(df.find(builtin("weyl", w=w))), POLES, 1e-12)
    assert [point.charge for point in points] == [1, -1]
    for point in points:
        assert point.label == f"{label} point"
        assert point.tilt == pytest.approx(w / np.sqrt(3), abs=1e-12)
        assert point.velocities == pytest.approx([1, 1, np.sqrt(3) / 2])


@pytest.mark.parametrize("name", ["weyl", "double-weyl"])
def test_charge_is_cartesian_in_a_left_handed_cell(name):
    size = 1 + (name == "double-weyl")
    swapped = disguised(builtin(name), np.random.default_rng(0), [[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    mirrored = df.load(name, lattice=np.diag([-1, 1, 1]))
    for model, sign in (swapped, size), (mirrored, -size):
        points = match(touchings(df.find(model)), POLES, 1e-6)
        assert [point.charge for point in points] == [sign, -sign]


def test_double_weyl():
    points = match(touchings(df.find("double-weyl")), POLES, 1e-6)
    assert [(p.kind, p.charge) for p in points] == [("degenerate", 2), ("degenerate", -2)]
    split = [(0, y, z) for z in (0.164822695, -0.164822695) for y in (0.022526707, -0.022526707)]
    points = match(touchings(df.find(builtin("double-weyl", delta=0.01))), split, 1e-9)
    assert [point.charge for point in points] == [1, 1, -1, -1]


def test_triple_weyl():
    def hamiltonian(x, y, z):
        twist = (sin(x) + 1j * sin(y)) ** 3
        return twist.real * SX + twist.imag * SY + (2.5 - cos(x) - cos(y) - cos(z)) * SZ

    points = match(touchings(df.find(from_function(hamiltonian, 3, 3))), POLES, 1e-6)
    assert [(p.label, p.charge) for p in points] == [("triple Weyl point", n) for n in (3, -3)]


def test_cubic_touchings_of_a_rhombohedral_trilayer():
    bonds = [(-1, n, n + 1, cell) for n in (0, 2, 4) for cell in ((0, 0), (-1, 0), (0, -1))]
    stacking = [(0.3, 1, 2, (0, 0)), (0.3, 3, 4, (0, 0))]
    model = df.Model.from_hoppings(df.load("graphene").lattice, bonds + stacking)
    for point in match(df.find(model, occupied=3).points, VALLEYS, 1e-6):
        assert (point.label, point.winding) == ("cubic band touching", 3)


def test_spin_makes_each_point_fourfold():
    model = with_spin(df.load("graphene"))
    result = df.find(model)
    for point in match(result.points, VALLEYS, 1e-12):
        assert (point.kind, point.multiplicity, point.bands) == ("dirac", 4, (0, 1, 2, 3))
        assert point.velocities == pytest.approx([np.sqrt(3) / 2] * 2)
    assert sum("double" in note for note in result.notes) == 1
    assert not result.manifolds
    with pytest.raises(df.InputError, match="Use occupied=2"):
        df.find(model, occupied=1)


def test_kane_mele():
    for point in match(df.find("kane-mele", occupied=2).points, VALLEYS, 1e-6):
        assert point.kind == "avoided"
        assert point.gap == pytest.approx(6 * np.sqrt(3) * 0.02, abs=1e-12)


@pytest.mark.parametrize("occupied", [None, 1, 2])
def test_lieb_has_one_threefold_point(occupied):
    (point,) = match(df.find("lieb", occupied=occupied).points, [(0.5, 0.5)], 1e-12)
    assert (point.kind, point.multiplicity) == ("dirac", 3)


def test_dirac_3d():
    for point in match(touchings(df.find("dirac-3d")), POLES, 1e-12):
        assert (point.kind, point.multiplicity, point.charge) == ("dirac", 4, 0)


def test_spin_one_points_carry_charge_two():
    spin_z, raising = np.diag([1, 0, -1]), np.sqrt(2) * np.eye(3, k=1)
    spin_x, spin_y = (raising + raising.T) / 2, (raising - raising.T) / 2j
    model = from_function(
        lambda x, y, z: (
            sin(x) * spin_x + sin(y) * spin_y + (2.5 - cos(x) - cos(y) - cos(z)) * spin_z
        ),
        3,
    )
    points = match(touchings(df.find(model, occupied=1)), POLES, 1e-12)
    assert [(point.multiplicity, point.charge) for point in points] == [(3, 2), (3, -2)]


def test_folded_graphene():
    result = df.find(supercell(df.load("graphene"), 3), occupied=9)
    (point,) = match(touchings(result), [(0, 0)], 1e-12)
    assert (point.kind, point.multiplicity) == ("dirac", 4)
    assert not result.manifolds


def test_one_dimension():
    def chain(inner):
        return df.Model.from_hoppings([[1.0]], [(inner, 0, 1, [0]), (1.0, 1, 0, [1])])

    (point,) = match(df.find(chain(1.0)).points, [(0.5,)], 1e-12)
    assert point.kind == "dirac"
    assert point.velocities == pytest.approx([1])
    (point,) = match(df.find(chain(1.3)).points, [(0.5,)], 1e-6)
    assert (point.kind, point.gap) == ("avoided", pytest.approx(0.6))


def test_an_axis_without_hopping_keeps_its_place():
    lattice = [[1, 0, 0], [0.3, 0.2, 9], [0.5, np.sqrt(3) / 2, 0]]
    bonds = [(1, 0, 1, cell) for cell in ((0, 0, 0), (-1, 0, 0), (0, 0, -1))]
    result = df.find(df.Model.from_hoppings(lattice, bonds))
    for point in match(result.points, [(a, 0, b) for a, b in VALLEYS], 1e-12):
        assert point.velocities == pytest.approx([np.sqrt(3) / 2] * 2)


def test_a_plane_of_the_zone():
    (point,) = match(df.find(builtin("weyl").slice(k3=1 / 6)).points, POLES[:1], 1e-12)
    assert (point.kind, point.charge, point.berry_phase) == ("dirac", None, np.pi)


def test_an_energy_window_selects():
    assert kinds(df.find("kagome", energy=(1.5, 2.5)).points) == ["degenerate"]
    assert df.find("kagome", energy=(7, 8)).summary == "no touchings"
    (point,) = touchings(df.find(builtin("weyl", w=1), energy=(0, 2)))
    assert point.energy == pytest.approx(np.sqrt(3) / 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["dirac-3d", "graphene"])
def test_noise_below_gap_tol_changes_nothing(name, seed):
    model = with_spin(df.load(name)) if name == "graphene" else df.load(name)
    clean = df.find(model, gap_tol=1e-4)
    noisy = df.find(with_noise(model, np.random.default_rng(seed), 1e-6), gap_tol=1e-4)
    points = match(noisy.points, [point.k for point in clean.points], 1e-4)
    assert [(p.kind, p.multiplicity) for p in points] == [("dirac", 4)] * 2
    assert noisy.summary == clean.summary


def test_a_verdict_near_gap_tol_is_flagged():
    for mass, kind in (2e-5, "dirac"), (2e-4, "avoided"):
        result = df.find(builtin("haldane", t2=0, m=mass), gap_tol=1e-4)
        assert kinds(result.points) == [kind] * 2
        assert all("gap_tol" in point.caution for point in result.points)
        assert any("Not firm" in warning for warning in result.warnings)


def test_charges_that_do_not_cancel_are_reported(monkeypatch):
    monkeypatch.setattr(
        "diracfinder.classification.describe_points.cone_chirality", lambda blocks: 1
    )
    assert any("sum to +2, even after a second" in w for w in df.find("weyl").warnings)


def test_bands_that_never_couple_still_report_their_gap():
    model = from_function(lambda x, y: (cos(x) + cos(y)) * I2 + (3 + cos(x) + cos(y)) * SZ, 2)
    (point,) = match(df.find(model).points, [(0.5, 0.5)], 1e-6)
    assert point.gap == pytest.approx(2)


CASES = [
    ("graphene", {}, None),
    ("strained-graphene", {"t3": 2.0}, None),
    ("strained-graphene", {"t3": 2.3}, None),
    ("merging", {"p": 0.500001}, None),
    ("merging", {"p": 0.5 - 1e-8}, None),
    ("haldane", {"m": 3 * np.sqrt(3) * 0.15}, None),
    ("bilayer-graphene", {}, 2),
    ("bilayer-graphene", {"gamma3": 0}, 2),
    ("kagome", {}, None),
    ("kane-mele", {}, 2),
    ("lieb", {}, None),
    ("weyl", {"w": 1}, None),
    ("double-weyl", {}, None),
    ("double-weyl", {"delta": 0.01}, None),
    ("dirac-3d", {}, None),
]


@pytest.mark.parametrize(("name", "parameters", "occupied"), CASES)
@settings(max_examples=7)
@given(
    seed=st.integers(0, 10**6),
    shears=st.tuples(*[st.integers(-2, 2)] * 2),
    unit=st.sampled_from([1e-6, 1, 1e6]),
    zero=st.sampled_from([0, -7.3, 100]),
)
def test_basis_cell_unit_and_zero_change_nothing(
    name, parameters, occupied, seed, shears, unit, zero
):
    model = builtin(name, **parameters)
    size = model.dimension
    cell = (np.eye(size) + shears[0] * np.eye(size, k=1)) @ (
        np.eye(size) + shears[1] * np.eye(size, k=1 - size)
    )
    other = disguised(model, np.random.default_rng(seed), cell, unit, zero)
    before, after = (df.find(source, occupied=occupied) for source in (model, other))
    points = match(after.points, [point.k @ cell.T for point in before.points], 1e-6)
    for old, new in zip(before.points, points, strict=True):
        for field in "kind", "label", "multiplicity", "charge", "winding", "berry_phase":
            assert getattr(new, field) == getattr(old, field)
        assert new.energy / unit - zero == pytest.approx(old.energy, abs=1e-6)
        assert np.linalg.norm(new.k_cartesian) == pytest.approx(
            np.linalg.norm(old.k_cartesian), abs=1e-5
        )
        if old.kind == "dirac":
            assert new.velocities / unit == pytest.approx(old.velocities, rel=1e-5)
    assert not after.manifolds
