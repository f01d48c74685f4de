"""Invariants against closed forms, and against Z2Pack."""

import logging

import numpy as np
import pytest
from helpers import (
    DATA,
    I2,
    SX,
    SY,
    SZ,
    blocks_of,
    builtin,
    disguised,
    from_blocks,
    needs_data,
    random_blocks,
    with_spin,
)
from numpy import cos, kron, pi, sin

import diracfinder as df


def invariants(model, **options):
    return df.find(model, explain=True, **options).invariants


def chain(v, w=1.0, far=0.0, mass=0.0):
    bonds = [(v, 0, 1, (0,)), (w, 1, 0, (1,)), (far, 1, 0, (2,))]
    return df.Model.from_hoppings([[1]], bonds, onsite=[mass + 3, 3 - mass])


def kitaev(kx, mu=0.0, delta=1.0):
    return (-2 * cos(kx) - mu) * SZ + delta * sin(kx) * SY


def test_chains():
    assert invariants(chain(0.999)) == {"winding": 1, "zak": pi}
    assert invariants(chain(-1.001)) == {"winding": 0, "zak": 0}
    assert invariants(disguised(chain(0.2, 0.1, 1), np.random.default_rng(0), reach=2)) == {
        "winding": 2,
        "zak": 0,
    }
    assert invariants(with_spin(chain(0.5))) == {"winding": 2, "zak": 0}
    assert invariants(chain(0.5, mass=0.2)) == invariants(chain(1)) == {}


def test_regions_and_events_are_told_apart():
    diagram = df.phases(kitaev, {"mu": (-3, 3), "delta": (0.2, 1)})
    assert [diagram.at(mu=mu, delta=0.5).invariants["winding"] for mu in (-2.1, 0, 3)] == [0, 1, 0]
    labels = {text.get_text().replace("\xa0", " ") for text in df.plot.phases(diagram).texts}
    assert "winding = 1" in labels
    (event,) = df.track(kitaev, "mu", (1, 3)).events
    assert event.changes == "winding: 1 → 0, Zak phase: π → 0"
    model = df.load("kane-mele").with_term("m", onsite=[1, 1, -1, -1])
    assert {event.changes for event in df.track(model, "m", (0, 0.2)).events} == {"Z2: 1 → 0"}


def test_chern_numbers_in_three_dimensions():
    def stack(kx, ky, kz):
        return sin(kx) * SX + sin(ky) * SY + (1 - cos(kx) - cos(ky) - 0.2 * cos(kz)) * SZ

    assert invariants(stack) == {"chern": (0, 0, -1)}
    assert invariants(df.load(stack, lattice=[[0, 0, 1], [0, 1, 0], [1, 0, 0]])) == {
        "chern": (-1, 0, 0)
    }
    assert invariants(builtin("weyl", m=3.5)) == {"chern": (0, 0, 0)}
    assert invariants(builtin("weyl", m=0.5)) == invariants("haldane", energy=(5, 6)) == {}


@pytest.mark.parametrize(
    ("m", "z2"), [(2, (1, 0, 0, 0)), (0, (0, 1, 1, 1)), (-2, (1, 1, 1, 1)), (3.01, (0, 0, 0, 0))]
)
def test_z2_in_three_dimensions(m, z2):
    def h(*k):
        return kron(SZ, I2) * (m - cos(k).sum()) + kron(SX, np.tensordot(sin(k), [SX, SY, SZ], 1))

    assert invariants(df.Model.from_function(h, np.eye(3)))["z2"] == z2


def test_z2_needs_time_reversal():
    assert invariants("kane-mele") == {"chern": 0, "z2": 1}
    field = df.load("kane-mele").with_term("b", onsite=[1, -1, 1, -1]).with_parameters(b=1e-6)
    assert invariants(field, occupied=2) == {"chern": 0}


def random_insulator(seed):
    """Two copies of a Chern insulator, with random terms that keep or break time reversal."""
    rng, reversible = np.random.default_rng(seed), bool(seed % 2)
    m, noise = (-1, 1, 3)[seed // 2 % 3], random_blocks(rng, 4, 2)

    def h(k):
        x, y = 2 * pi * np.array(k)
        mixing = kron(SX, SZ if reversible else I2)
        return (m - cos(x) - cos(y)) * kron(SZ, I2) + sin(x) * mixing + sin(y) * kron(SY, I2)

    turn = kron(I2, SY)
    noise = {cell: own + reversible * turn @ own.conj() @ turn for cell, own in noise.items()}
    blocks = {cell: own + 0.04 * noise[cell] for cell, own in blocks_of(h, 2).items()}
    return disguised(from_blocks(np.eye(2), blocks), rng), reversible


@pytest.mark.parametrize("seed", range(6))
def test_against_z2pack(seed):
    import z2pack

    logging.getLogger("z2pack").setLevel(logging.ERROR)
    model, reversible = random_insulator(seed)
    system = z2pack.hm.System(model.hamiltonian, dim=2, bands=2)
    found = z2pack.surface.run(system=system, surface=lambda s, t: [t, s / (1 + reversible)])
    expected = {"chern": 0, "z2": z2pack.invariant.z2(found)} if reversible else {}
    assert invariants(model, occupied=2) == (
        expected or {"chern": round(z2pack.invariant.chern(found))}
    )


@needs_data
def test_the_index_of_mos2_does_not_depend_on_symmetrising():
    model = df.load(DATA / "mos2" / "wannier90_hr.dat.gz")
    assert [invariants(own, occupied=28)["z2"] for own in (model, model.symmetrized())] == [1, 1]
