"""`Model`: its sums, its checks, and the adapters of other packages."""

import dataclasses
import pickle
import sys

import numpy as np
import pytest
from helpers import from_blocks, random_blocks, supercell
from hypothesis import given
from hypothesis import strategies as st

import diracfinder as df
from diracfinder.adapters import registry
from diracfinder.hamiltonian import large
from diracfinder.hamiltonian.bands import Bands

SQUARE = np.eye(2)


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3))
def test_sums_and_derivatives_follow_the_convention(seed, size, dimension):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, size, dimension)
    model, k = from_blocks(np.eye(dimension), blocks), rng.random((2, 3, dimension))
    cells, terms = np.array(list(blocks)), np.array(list(blocks.values()))
    phases = np.exp(2j * np.pi * k @ cells.T)
    assert model.hamiltonian(k) == pytest.approx(np.tensordot(phases, terms, 1), abs=1e-12)
    slopes = np.tensordot(phases[..., None, :] * 2j * np.pi * cells.T, terms, 1)
    assert model.derivative(k) == pytest.approx(slopes, abs=1e-11)
    assert model.hamiltonian(k[0, 0]).shape == (size, size)


def test_sums_shared_by_planes_equal_the_plain_ones():
    rng = np.random.default_rng(0)
    model = from_blocks(np.eye(3), random_blocks(rng, 30, 3, reach=2))
    series, k = Bands(model.table.hoppings).series, rng.random((24, 3))
    k[:, 2] = np.repeat([0.1, 0.7], 12)
    assert len(series._shared_planes(k)) == 2
    shared = series.sums(k, series.value_and_gradient)
    assert shared[:, 1:] == pytest.approx(model.derivative(k), abs=1e-10)


@pytest.mark.parametrize("sparse_from", [100, 10_000])
def test_a_window_of_a_large_cell_keeps_count_of_the_bands(sparse_from, monkeypatch):
    monkeypatch.setattr(large, "SPARSE_FROM", sparse_from)
    model = supercell(df.load("graphene"), 11)
    bands = large.bands_of(model.table.hoppings).narrowed(120, 121)
    assert (bands.solver is not None) == (sparse_from == 100)
    k = np.array([[0.1, 0.37], [1 / 3, 2 / 3], [0, 0]])
    exact = np.linalg.eigvalsh(model.hamiltonian(k))
    inner = slice(120 - bands.first, 122 - bands.first)
    assert bands.energies(k)[:, inner] == pytest.approx(exact[:, 120:122], abs=1e-11)
    levels = np.array([-0.31, 0.52])
    assert np.array_equal(bands.counts_below(k, levels), (exact[..., None] < levels).sum(axis=1))


def test_a_large_cell_in_an_energy_window():
    result = df.find(supercell(df.load("graphene"), 8), energy=(-0.05, 0.05))
    assert [(point.kind, point.bands) for point in result.points] == [("dirac", (63, 64))] * 2


def test_models_and_results_do_not_change():
    model = df.load("merging")
    assert model.with_parameters(p=0.9).slice(k1=0.5).parameters == {"p": 0.9}
    assert (model.parameters, model.fixed) == ({"p": 0.6}, {})
    copy = pickle.loads(pickle.dumps(model))
    assert np.array_equal(copy.hamiltonian([0.1, 0.2]), model.hamiltonian([0.1, 0.2]))
    point = df.find(model).points[0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        point.energy = 1
    with pytest.raises(ValueError, match="read-only"):
        point.k[0] = 0


def test_results_can_be_sent_between_processes(merging_track):
    for outcome in df.find("graphene"), merging_track:
        assert repr(pickle.loads(pickle.dumps(outcome))) == repr(outcome)


@pytest.mark.parametrize(
    ("lattice", "rows", "extra", "message"),
    [
        (SQUARE, [(np.nan, 0, 1, (0, 0))], {}, "row 0.*NaN"),
        (SQUARE, [(1, 0, 2, (0, 0))], {"onsite": [0, 0]}, "index 2 is out of range"),
        (SQUARE, [(1, -1, 0, (0, 0))], {}, "out of range"),
        (SQUARE, [(1, 0, 1, (0.5, 0))], {}, "whole number"),
        (SQUARE, [(1, 0, 1, (0, 0, 0))], {}, "R has 3 entries"),
        (SQUARE, [(1, 0, 1, (1, 0)), (1, 1, 0, (-1, 0))], {}, "row 0 and row 1 are the same bond"),
        (SQUARE, [(1, 0, 1, (0, 0))], {"onsite": [1j, 0]}, "Hermitian"),
        (SQUARE, [(1, 0, 1, (10**6, 0))], {}, "limit"),
        (SQUARE, [(1, 0, 10**9, (0, 0))], {}, "limit"),
        ([[1, 1], [2, 2]], [(1, 0, 1, (0, 0))], {}, "singular"),
    ],
)
def test_bad_rows(lattice, rows, extra, message):
    with pytest.raises(df.InputError, match=message):
        df.Model.from_hoppings(lattice, rows, **extra)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: df.load("graphen"), "Did you mean 'graphene'"),
        (lambda: df.load("absent.toml"), "no such file"),
        (lambda: df.load(3), "Cannot make a model"),
        (lambda: df.load("merging").with_parameters(q=1), "no parameter 'q'"),
        (lambda: df.load("merging").with_parameters(p=np.inf), "finite"),
        (lambda: df.load("graphene").slice(k3=0), "Cannot fix k3"),
        (lambda: df.find("graphene", occupied=2), "choose from 1 to 1"),
        (lambda: df.find("graphene", occupied=0.5), "whole number"),
        (lambda: df.find("graphene", energy=(1, 0)), "low first"),
        (lambda: df.find("graphene", gap_tol=-1), "not negative"),
        (lambda: df.find("graphene", grid=10**6), "limit"),
        (lambda: df.find("graphene", workers=0), "positive"),
        (lambda: df.find(df.load("graphene").slice(k1=0, k2=0)), "nothing hops"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(df.InputError, match=message):
        call()


def test_a_registered_adapter(monkeypatch):
    monkeypatch.setattr(registry, "_registered", [])
    df.register_adapter(
        lambda source: isinstance(source, float),
        lambda p: df.load("merging").with_parameters(p=p),
    )
    assert df.find(0.5).summary == "1 semi-Dirac point"


def test_an_adapter_from_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plugin.py").write_text(
        "def accepts(source): return str(source).endswith('.mine')\n"
        "def convert(path): return path.stem\n"
    )
    (info := tmp_path / "plugin-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[diracfinder.adapters]\nmine = plugin\nbad = absent\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="'bad' failed to load"):
        assert df.load("kagome").size == df.load(df.load("kagome")).size == 3
        with pytest.raises(df.InputError):
            df.load("kagome.other")
    assert df.load("kagome.mine").size == 3
    del sys.modules["plugin"]


@pytest.mark.parametrize("sparse", [False, True])
def test_tbmodels(sparse):
    tbmodels = pytest.importorskip("tbmodels")
    rng = np.random.default_rng(0)
    lattice = np.eye(3) + 0.1 * rng.random((3, 3))
    source = tbmodels.Model(
        hop=random_blocks(rng, 3, 3), pos=rng.random((3, 3)), uc=lattice, sparse=sparse
    )
    model, k = df.load(source), rng.random(3)
    assert model.hamiltonian(k) == pytest.approx(source.hamilton(k), abs=1e-12)
    assert model.lattice == pytest.approx(lattice)
