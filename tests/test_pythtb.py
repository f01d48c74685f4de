"""PythTB models of whichever generation is installed, against PythTB's own bands."""

import numpy as np
import pytest
import pythtb
from helpers import HEXAGONAL, VALLEYS, from_blocks, match, random_blocks, touchings

import diracfinder as df

SECOND = hasattr(pythtb, "TBModel")
needs_second = pytest.mark.skipif(not SECOND, reason="PythTB 2 is not installed")
BONDS = [[0, 0], [-1, 0], [0, -1]]


def empty(lattice, orbitals, periodic, spinful=False):
    if SECOND:
        geometry = pythtb.Lattice(lattice, orbitals, periodic_dirs=periodic)
        return pythtb.TBModel(geometry, spinful=spinful)
    return pythtb.tb_model(len(periodic), len(lattice), lattice, orbitals, periodic, 1 + spinful)


def honeycomb(amplitudes=(-1.0,) * 3, spinful=False):
    model = empty(HEXAGONAL, [[1 / 3, 1 / 3], [2 / 3, 2 / 3]], [0, 1], spinful)
    for amplitude, cell in zip(amplitudes, BONDS, strict=True):
        model.set_hop(amplitude, 0, 1, cell)
    return model


def random_model(periodic=(0, 1, 2), spinful=False):
    rng = np.random.default_rng(0)
    lattice = np.eye(3) + 0.2 * rng.random((3, 3))
    model = empty(lattice, rng.random((3, 3)), list(periodic), spinful)
    model.set_onsite(rng.normal(size=(3, 4) if spinful else 3).tolist())
    for _ in range(25):
        cell = np.zeros(3, int)
        cell[list(periodic)] = rng.integers(-1, 2, len(periodic))
        i, j = rng.integers(0, 3, 2).tolist()
        parts = rng.normal(size=(2, 2, 2) if spinful else 2)
        if i != j or cell.any():
            amplitude = parts[0] + 1j * parts[1]
            model.set_hop(amplitude, i, j, cell.tolist(), mode="add", allow_conjugate_pair=True)
    return model


def assert_same_bands(model, reference):
    k = np.random.default_rng(1).random((7, model.dimension))
    expected = reference.solve_ham(k) if SECOND else reference.solve_all(k).T
    assert np.linalg.eigvalsh(model.hamiltonian(k)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("spinful", [False, True])
@pytest.mark.parametrize("periodic", [(0, 1, 2), (0, 2), (2, 0), (1,)])
def test_bands_equal_those_of_pythtb(periodic, spinful):
    source = random_model(periodic, spinful)
    assert_same_bands(df.load(source), source)


@pytest.mark.parametrize("spinful", [False, True])
def test_supercells_and_slabs(spinful):
    source = random_model(spinful=spinful)
    for derived in source.make_supercell([[2, 1, 0], [0, 1, 0], [0, 0, 1]]), source.cut_piece(3, 1):
        assert_same_bands(df.load(derived), derived)


def test_spinful_graphene():
    result = df.find(honeycomb(spinful=True))
    assert [point.multiplicity for point in match(result.points, VALLEYS, 1e-12)] == [4, 4]


def test_a_finite_model_is_refused():
    with pytest.raises(df.InputError, match="no periodic direction"):
        df.load(honeycomb().cut_piece(2, 0).cut_piece(2, 1))


@needs_second
def test_named_parameters():
    source = honeycomb(("t3", -1.0, lambda a: -2 * a))
    with pytest.raises(df.InputError, match="needs values for its parameters"):
        df.find(source)
    model = df.load(source).with_parameters(a=0.5)
    assert_same_bands(model.with_parameters(t3=0.7), source.with_parameters(a=0.5, t3=0.7))
    (event,) = df.track(model, "t3", (1, 3)).events
    assert (event.kind, event.value) == ("annihilation", pytest.approx(2, abs=1e-9))


@pytest.mark.parametrize("name", ["haldane", "kane-mele", "weyl", "bilayer-graphene"])
def test_to_pythtb(name):
    model = df.load(name)
    assert_same_bands(model, model.to_pythtb())
    assert df.find(model.to_pythtb()).summary == df.find(model).summary


def test_to_pythtb_keeps_the_charges_of_a_left_handed_cell():
    model = df.load("weyl", lattice=np.diag([1, -1, 1]))
    with pytest.raises(df.InputError, match="right-handed"):
        model.to_pythtb()
    sheet = from_blocks([[0, 1], [1, 0]], random_blocks(np.random.default_rng(0), 2, 2))
    with pytest.raises(df.InputError, match="right-handed"):
        sheet.to_pythtb()
    assert touchings(df.find(model))
