"""H(k) as a function, a SymPy matrix or TOML text; and models of sisl and pybinding."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, HEXAGONAL, SX, SY, SZ, VALLEYS, blocks_of, match, needs_data, touchings
from numpy import cos, exp, sin
from test_track import expect

import diracfinder as df
from diracfinder.cli import main

ROOT3 = 3**0.5
POLES = [(0, 0, 1 / 6), (0, 0, -1 / 6)]
BONDS = "t3 * exp(-i*ky/sqrt(3)) + 2 * exp(i*ky/(2*sqrt(3))) * cos(kx/2)"
TOML = f"""lattice = [[1, 0], ["1/2", "sqrt(3)/2"]]
hamiltonian = [[0, "{BONDS}"], ["conj({BONDS})", 0]]
[parameters]
t3 = 1
"""


def graphene(kx, ky, t3=1.0):
    bond = t3 * exp(-1j * ky / ROOT3) + 2 * exp(0.5j * ky / ROOT3) * cos(kx / 2)
    return [[0, bond], [np.conj(bond), 0]]


def weyl(kx, ky, kz, m=2.5):
    return sin(kx) * SX + sin(ky) * SY + (m - cos(kx) - cos(ky) - cos(kz)) * SZ


def typed(way):
    if way == "function":
        return df.Model.from_function(graphene, HEXAGONAL)
    if way == "toml":
        Path("g.toml").write_text(TOML)
        return df.load("g.toml")
    sympy = pytest.importorskip("sympy")
    bond = sympy.sympify(BONDS.replace("i*", "I*").replace("kx", "k_x"))
    return df.load(
        sympy.Matrix([[0, bond], [bond.conjugate(), 0]]), lattice=HEXAGONAL
    ).with_parameters(t3=1)


@pytest.mark.parametrize("way", ["function", "toml", "sympy"])
def test_graphene_as_papers_write_it(way):
    model = typed(way)
    result = df.find(model, certify=True)
    for point in match(result.points, VALLEYS, 1e-12):
        assert point.velocities == pytest.approx([ROOT3 / 2] * 2, abs=1e-12)
    assert result.certificate.complete
    assert model.table.hoppings.amplitude == pytest.approx([1] * 6, abs=1e-14)
    assert np.abs(model.table.orbitals[1]) == pytest.approx([1 / 3] * 2)
    expect(df.track(model, "t3", (0.5, 3)), [("annihilation", 2, None)])


@pytest.mark.parametrize("lattice", [np.eye(3), [[0, 1, 0], [1, 0, 0], [1, 1, 1]]])
def test_charges_are_those_of_the_formula(lattice):
    points = touchings(df.find(df.Model.from_function(weyl, lattice)))
    assert sorted((round(p.k_cartesian[2] * 3 / np.pi, 9), p.charge) for p in points) == [
        (-1, -1),
        (1, 1),
    ]


def test_long_hoppings_are_not_aliased():
    model = df.Model.from_function(
        lambda k: [[cos(7 * k), 1e-9 * exp(15j * k)], [1e-9 * exp(-15j * k), 0]], [[1]]
    )
    assert sorted(model.table.hoppings.cells[:, 0]) == [-15, -7, 7, 15]


def test_one_gauge_serves_a_whole_track():
    def chain(kx, t=0):
        bond = t * exp(0.5j * kx) + (1 - t) * exp(-0.5j * kx)
        return [[0, bond], [np.conj(bond), 0]]

    expect(df.track(chain, "t", (0, 1)), [("touching", 0.5, (0.5,))])


def test_a_scripts_function_on_the_command_line(capsys):
    Path("h.py").write_text("from test_formulas import graphene, weyl\n")
    assert main(["find", "h.py:weyl", "--set", "m=2", "--no-plot"]) == 0
    assert main(["find", "h.py:graphene", "--lattice", "1,0;1/2,sqrt(3)/2", "--no-plot"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("cubic, with constant 1", "0.25000", "2 Dirac points"))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ('[[0, "sin(kx)"], ["cos(kx)", 0]]', r"line 1: .*not Hermitian: entry \(0, 1\)"),
        ('[[0, "kx - i*ky"], ["kx + i*ky", 0]]', r"entry \(0, 1\).*not periodic.*locate"),
        ('[[0, 1], [1, "cos(kx/2)"]]\nlattice = [[1]]', r"entry \(1, 1\).*not periodic"),
        ('[[0, 1], [1, "abs(sin(kx))"]]', r"entry \(1, 1\).*no sum of hoppings"),
        ("[[0, 1], [1, \"__import__('os')\"]]", r"entry \(1, 1\): unknown function"),
        ('[[0, "kx"]]', "square"),
    ],
)
def test_bad_matrices_name_their_entry(matrix, message):
    Path("bad.toml").write_text(f"hamiltonian = {matrix}\n")
    with pytest.raises(df.InputError, match=f"bad.toml.*{message}"):
        df.load("bad.toml")


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("spin", ["unpolarized", "polarized", "non-colinear", "spin-orbit"])
def test_sisl(spin, dtype):
    sisl, rng = pytest.importorskip("sisl"), np.random.default_rng(0)
    source = sisl.Hamiltonian(
        sisl.geom.graphene(), spin=sisl.Spin(spin), orthogonal=False, dtype=dtype
    )
    for row, column in np.ndindex(2, source.shape[1]):
        values = rng.normal(size=(2, source.shape[-1] - 1)).T @ [1, 1j]
        values[:2] = values[:2].real if spin == "non-colinear" else values[:2]
        overlap = 1 if row == column else 0.02 * rng.random()
        source[row, column] = [*(values if dtype is complex else values.real), overlap]
    source = (source + source.transpose(conjugate=True, spin=True)) / 2
    model, k = df.load(source), [0.13, 0.31, 0]
    if spin == "polarized":
        expected = sum(
            np.kron(source.Hk(k, format="array", spin=s), np.diag(np.eye(2)[s])) for s in (0, 1)
        )
        assert "Both spins" in model.notes[0]
    else:
        expected = source.Hk(k, format="array")
        assert model.overlap(k) == pytest.approx(source.Sk(k, format="array"), abs=1e-12)
    assert model.hamiltonian(k) == pytest.approx(expected, abs=1e-12)
    if dtype is float:
        source.write("a.TSHS")
        assert df.load("a.TSHS").hamiltonian(k) == pytest.approx(expected, abs=1e-9)


@needs_data
def test_siesta_graphene():
    pytest.importorskip("sisl")
    from scipy.linalg import eigvalsh

    folder = DATA / "graphene-siesta"
    result = df.find(folder / "electrode.HSX", occupied=12)
    for point in match(touchings(result), [(0, 1 / 3, 0), (0, -1 / 3, 0)], 1e-5):
        assert (point.kind, point.energy) == ("dirac", pytest.approx(0, abs=1e-4))
    model, numbers = result.model, np.array((folder / "electrode.EIG").read_text().split(), float)
    k = (
        np.loadtxt(folder / "electrode.KP", skiprows=1)[::40, 1:4]
        / 0.529177
        @ model.lattice.T
        / (2 * np.pi)
    )
    bands = [eigvalsh(model.hamiltonian(one), model.overlap(one)) for one in k]
    assert np.abs(numbers[4:].reshape(-1, 25)[::40, 1:] - numbers[0] - bands)[:, :14].max() < 1e-4


def test_pybinding_has_its_own_bands_and_charges():
    pb = pytest.importorskip("pybinding")
    blocks, lattice = blocks_of(df.load("weyl").hamiltonian, 3), pb.Lattice(*np.eye(3))
    lattice.add_one_sublattice("A", [0, 0, 0], blocks[0, 0, 0])
    lattice.add_hoppings(
        *((cell, "A", "A", blocks[cell]) for cell in ((1, 0, 0), (0, 1, 0), (0, 0, 1)))
    )
    theirs = pb.Model(lattice, pb.translational_symmetry(), pb.force_double_precision())

    def matrix(k):
        theirs.set_wave_vector(k)
        return theirs.hamiltonian.toarray().T  # pybinding stores the transpose

    for point in match(touchings(df.find(lattice)), POLES, 1e-12):
        k = point.k_cartesian
        assert df.load(lattice).hamiltonian(point.k + 0.1) == pytest.approx(
            matrix(k + 0.2 * np.pi), abs=1e-5
        )
        slopes = [matrix(k + step) - matrix(k - step) for step in 0.01 * np.eye(3)]
        velocity = [[np.trace(slope @ pauli).real for pauli in (SX, SY, SZ)] for slope in slopes]
        assert point.charge == np.sign(np.linalg.det(velocity))
