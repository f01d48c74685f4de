"""Finding the symmetry of the bands, answering by class, and restoring it to a fit."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import zoo
from helpers import (
    DATA,
    I2,
    SX,
    SY,
    SZ,
    as_fit,
    blocks_of,
    builtin,
    disguised,
    distances,
    from_blocks,
    match,
    needs_data,
    random_blocks,
    random_unitary,
    touchings,
    with_noise,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

import diracfinder as df
from diracfinder.cli import main
from diracfinder.symmetry.places import special_points


def classes(records):
    orbits = [record.orbit for record in records]
    return sorted((orbits.count(n), records[orbits.index(n)].location) for n in set(orbits))


def assert_operations_hold(result, tolerance=1e-12):
    k = np.random.default_rng(0).random(result.model.dimension)
    k[list(result.model.fixed)] = list(result.model.fixed.values())
    energies = np.linalg.eigvalsh(result.model.hamiltonian(k @ result.symmetry.operations))
    assert np.ptp(energies, axis=0).max() < tolerance


@pytest.mark.parametrize(
    ("name", "occupied", "expected"),
    [
        ("graphene", None, [(2, "K")]),
        ("kagome", None, [(1, "Γ"), (2, "K")]),
        ("bilayer-graphene", 2, [(2, "K"), (6, "M–K")]),
    ],
)
@pytest.mark.parametrize("cell", [[[1, 0], [0, 1]], [[3, 5], [1, 2]]])
def test_hexagonal_models(name, occupied, expected, cell):
    result = df.find(disguised(df.load(name), np.random.default_rng(0), cell), occupied=occupied)
    assert (len(result.symmetry.operations), result.symmetry.name) == (12, "6mm")
    assert classes(touchings(result)) == expected
    assert_operations_hold(result)


def test_a_rounded_cell_and_none():
    rounded = df.find(df.load("graphene", lattice=[[2.46, 0], [1.23, 2.13]]))
    bare = df.find(df.Model.from_hoppings(None, [(1, 0, 1, c) for c in ((0, 0), (-1, 0), (0, -1))]))
    for result in rounded, bare:
        assert (len(result.symmetry.operations), classes(result.points)) == (12, [(2, "K")])
    assert df.plot.bands(rounded, path="GMKG").lines


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (lambda: builtin("weyl"), "4/mmm"),
        (lambda: builtin("weyl").slice(k3=0.1), "4mm"),
        (lambda: builtin("weyl", w=1).slice(k1=0), "m"),
        (lambda: zoo.ribbon(2), "m"),
    ],
)
def test_slices_and_chains(model, name):
    result = df.find(model())
    assert result.symmetry.name == name
    assert_operations_hold(result)


def test_in_an_exact_model_only_exact_symmetry_counts():
    result = df.find(builtin("haldane", t2=1e-6, m=3 * np.sqrt(3) * 1e-6))
    assert [(p.kind, p.orbit) for p in result.points] == [("dirac", 0), ("avoided", 1)]


def test_the_table_has_a_row_for_each_class(capsys):
    rows = []
    for flags in [], ["--all"], ["--no-symmetry"]:
        assert main(["find", "double-weyl", "--set", "delta=0.01", "--no-plot", *flags]) == 0
        rows.append([row for row in capsys.readouterr().out.splitlines() if "point  " in row])
    assert list(map(len, rows)) == [1, 4, 4]
    assert "4 (2 of +1, 2 of −1)" in rows[0][0]
    plain = df.find("weyl", symmetry=False)
    assert (plain.symmetry, plain.points[0].orbit, plain.points[0].location) == (None, None, None)


def test_a_long_tail_folds_into_one_line():
    model = from_blocks(np.eye(2), random_blocks(np.random.default_rng(2), 6, 2, real=True))
    result = df.find(model)
    assert len(result.points) > 40 > len(repr(result).splitlines())
    assert "--all lists them" in repr(result)


def spin_turn(axis, angle):
    return expm(-0.5j * angle * np.tensordot(axis, [SX, SY, SZ], 1) / np.linalg.norm(axis))


C4 = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
C3 = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
ONE, SWAP = np.eye(3, dtype=int), np.eye(2)[::-1]
TIME = (ONE, 0, I2, 1j * SY, True)
# The second site's place, then generators (W, w, site matrix, spin matrix, reverses time).
CRYSTALS = {
    "P4 1'": ([0.5, 0.5, 0.3], [(C4, 0, I2, spin_turn([0, 0, 1], np.pi / 2), False), TIME]),
    "P4' (magnetic)": ([0.5, 0.5, 0.3], [(C4, 0, I2, spin_turn([0, 0, 1], np.pi / 2) @ SY, True)]),
    "R-3 (magnetic)": (
        [0.5] * 3,
        [(C3, 0, I2, spin_turn([1, 1, 1], 2 * np.pi / 3), False), (-ONE, 0, SZ, I2, False)],
    ),
    "P4_2 (screw, magnetic)": (
        [0, 0, 0.5],
        [(C4, [0, 0, 0.5], SWAP, spin_turn([0, 0, 1], np.pi / 2), False)],
    ),
}


def crystal(name, rng, noise):
    """A random model of this group, with and without noise, in hidden local bases."""
    second, generators = CRYSTALS[name]
    sites = np.array([[0, 0, 0], second])
    blocks = random_blocks(rng, 4, 3, axes_only=True)
    for turn, shift, site_matrix, spin, reverses in generators:
        target = np.abs(site_matrix).argmax(axis=0)
        cells = np.rint(sites @ turn + shift - sites[target]).astype(int)
        total, image = {}, blocks
        for _ in range(12):
            moved = {}
            for (cell, block), a, b in itertools.product(image.items(), range(2), range(2)):
                part = block[2 * a : 2 * a + 2, 2 * b : 2 * b + 2]
                part = spin @ (part.conj() if reverses else part) @ spin.conj().T
                new = tuple((np.array(cell) @ turn + cells[b] - cells[a]).tolist())
                i, j = 2 * target[a], 2 * target[b]
                sign = site_matrix[target[a], a] * site_matrix[target[b], b]
                moved.setdefault(new, np.zeros((4, 4), complex))[i : i + 2, j : j + 2] += (
                    sign * part
                )
            image = {cell: block for cell, block in moved.items() if block.any()}
            for cell, block in image.items():
                total[cell] = total.get(cell, 0) + block / 12
        blocks = total
    basis = block_diag(random_unitary(rng, 2), random_unitary(rng, 2))
    blocks = {cell: basis @ block @ basis.conj().T for cell, block in blocks.items()}
    extra = random_blocks(rng, 4, 3)
    noisy = {cell: blocks.get(cell, 0) + noise * extra.get(cell, 0) for cell in {*blocks, *extra}}
    return [from_blocks(np.eye(3), own, np.repeat(sites, 2, axis=0)) for own in (blocks, noisy)]


@pytest.mark.parametrize("name", CRYSTALS)
@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_symmetrising_gives_the_group_and_the_touchings_back(name, seed):
    clean, noisy = crystal(name, np.random.default_rng(seed), 1e-5)
    before, after = (df.find(model, occupied=2) for model in (clean, noisy.symmetrized()))
    assert after.symmetry.name == before.symmetry.name != "1"
    assert_operations_hold(after, 1e-10)
    points = match(touchings(after), [point.k for point in touchings(before)], 2e-3)
    assert [p.charge for p in points] == [p.charge for p in touchings(before)]
    assert len(after.manifolds) == len(before.manifolds)


@pytest.mark.parametrize("name", ["P4 1'", "R-3 (magnetic)"])
@pytest.mark.parametrize(("noise", "fit"), [(0, False), (1e-5, False), (1e-5, True), (1e-3, True)])
def test_symmetry_never_changes_the_answer(name, noise, fit):
    model = crystal(name, np.random.default_rng(7), noise)[1]
    options = {"occupied": 2, "gap_tol": 1e-9, "max_gap": 0.3}
    used, plain = (
        df.find(as_fit(model) if fit else model, symmetry=s, **options) for s in (True, False)
    )
    assert (len(used.symmetry.operations) > 1) == (fit or not noise)
    points = match(used.points, [point.k for point in plain.points], 1e-6)
    assert [(p.label, p.charge) for p in points] == [(p.label, p.charge) for p in plain.points]


@pytest.mark.parametrize(("name", "seed"), [("P4 1'", 9048), ("P4_2 (screw, magnetic)", 9134)])
def test_a_double_weyl_point_that_noise_splits_is_placed_at_its_middle(name, seed):
    """The cones into which it splits lie 1e-4 to 1e-3 from the fourfold axis."""
    model = as_fit(crystal(name, np.random.default_rng(seed), 1e-6)[1])
    used, plain = (
        [p.k for p in df.find(model, occupied=2, symmetry=s).points if p.kind == "degenerate"]
        for s in (True, False)
    )
    assert len(used) == len(plain) >= 4 and distances(used, plain).min(axis=1).max() < 2e-6
    assert distances(np.array(used)[:, :2], [[0, 0], [0.5, 0.5]]).min(axis=1).max() < 1e-5


def test_a_symmetry_that_the_crystal_lacks_is_not_imposed():
    blocks = blocks_of(builtin("strained-graphene", t3=1.03).hamiltonian, 2)
    model = from_blocks(df.load("graphene").lattice, blocks, [[1 / 3] * 2, [2 / 3] * 2])
    k = np.random.default_rng(0).random((5, 2))
    before, after = (np.linalg.eigvalsh(m.hamiltonian(k)) for m in (model, model.symmetrized()))
    assert after == pytest.approx(before, abs=1e-10)


def test_without_sites_the_error_says_what_to_supply():
    with pytest.raises(df.InputError, match="centres.xyz.*wt.in"):
        as_fit(zoo.t2g()).symmetrized()


@pytest.mark.parametrize("file", ["out_hr.dat", "out.toml"])
@pytest.mark.parametrize("name", ["haldane", "weyl"])
def test_convert_loses_no_digit(name, file):
    model = with_noise(df.load(name), np.random.default_rng(0), 1e-3)
    model.save(file)
    again, k = df.load(file), np.array([0.1, 0.27, 0.43])
    size = model.dimension
    assert (
        np.abs(again.hamiltonian(k[: again.dimension]) - model.hamiltonian(k[:size])).max() < 1e-15
    )
    assert np.array_equal(again.lattice[:size, :size], model.lattice)
    assert main(["convert", name, "-o", file]) == 0
    assert df.find(file).summary == df.find(name).summary


def test_convert_replaces_no_file_of_wannier90():
    Path("a.win").write_text("num_wann = 2\n")
    with pytest.raises(df.InputError, match="a.win"):
        df.load("weyl").save("a_hr.dat")
    assert [file.name for file in Path().iterdir()] == ["a.win"]


@needs_data
def test_zrte_by_class(zrte):
    assert len(zrte.symmetry.operations) == 24
    assert [count for count, _ in classes(zrte.points)] == [6, 12]
    assert classes(zrte.manifolds) == [(2, "Γ–A")]
    assert "12 (6 of +1, 6 of −1)" in repr(zrte)
    assert not any("not resolved" in warning for warning in zrte.warnings)


@needs_data
def test_zrte_symmetrised(zrte):
    result = df.find(zrte.model.symmetrized(), occupied=8)
    points = touchings(result)
    assert (len(points), result.warnings) == (12, ())
    assert distances([(0.26932, 0.26932, 0.00675)], [p.k for p in points]).min() < 1e-4
    assert np.ptp([p.energy for p in points]) < 1e-9
    assert points[0].energy == pytest.approx(7.5761, abs=1e-3)
    ends = sorted((abs(j.k[2]), j.energy) for j in result.junctions)
    assert ends == [
        pytest.approx(end, abs=3e-4) for end in [(0.2844, 7.5925)] * 2 + [(0.3315, 7.5498)] * 2
    ]


@needs_data
def test_platinum():
    model = df.load(DATA / "pt/wannier90_hr.dat.gz")
    noisy = df.find(model, occupied=6)
    assert (len(noisy.symmetry.operations), noisy.symmetry.noise) == (
        48,
        pytest.approx(2e-3, rel=1),
    )
    assert any("not resolved" in w and "--symmetrize" in w for w in noisy.warnings)
    result = df.find(model.symmetrized(), occupied=6)
    assert classes(result.points) == [(6, "Γ–X")]
    assert distances([(0.43199, 0.43199, 0)], [p.k for p in result.points]).min() < 1e-4
    for point in result.points:
        assert (point.label, point.multiplicity) == ("type-II Dirac point", 4)
        numbers = [point.energy, *point.velocities, point.tilt]
        assert numbers == pytest.approx([10.9112, 2.178, 2.178, 1.716, 1.64], abs=5e-3)


@needs_data
def test_mos2_symmetrised():
    result = df.find(df.load(DATA / "mos2/wt.in").symmetrized(), occupied=28)
    for point in match(result.points, [(0.08576, 0, 0), (-0.08576, 0, 0)], 1e-4):
        assert (point.multiplicity, point.gap) == (4, pytest.approx(0.0488, abs=5e-4))


@needs_data
def test_silicon_symmetrised():
    model = df.load(DATA / "silicon/silicon.win").symmetrized()
    first, second, third, fourth = (df.find(model, occupied=n) for n in range(1, 5))
    assert classes(first.manifolds) == [(3, "X–W")]
    assert [(p.multiplicity, p.location) for p in second.points] == [(3, "Γ")]
    assert not touchings(third) and not touchings(fourth) and not fourth.manifolds
    assert all(line.closed for line in third.manifolds)
    assert len(classes(third.manifolds)) <= 5 < len(third.manifolds)


@pytest.mark.parametrize("skew", [0.0, 0.5, -0.5])
@pytest.mark.parametrize("height", [0.3, 3.0])
@pytest.mark.parametrize("turn", range(3))
def test_the_points_of_a_prism_are_those_of_ase(skew, height, turn):
    from ase.cell import Cell

    metric = np.roll([[1, skew, 0], [skew, 1, 0], [0, 0, height]], turn, axis=(0, 1))
    path, points, operations = special_points(metric)
    theirs = Cell(np.linalg.inv(np.linalg.cholesky(metric)).T).bandpath(npoints=0)
    assert path == theirs.path and set(points) == set(theirs.special_points)
    together = np.array([theirs.special_points[name] for name in points])
    assert any(np.allclose(np.array(list(points.values())) @ a, together) for a in operations)
