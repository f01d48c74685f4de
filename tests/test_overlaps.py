"""Bases that are not orthogonal."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import HEXAGONAL, VALLEYS, blocks_of, from_blocks, match, random_blocks, touchings
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import WT_IN, hr_dat
from test_track import expect

import diracfinder as df
from diracfinder.hamiltonian import large

CELLS = (0, 0), (-1, 0), (0, -1)


def graphene(energy=0.7, s=0.13, t3=-3.0):
    hoppings = [(t, 0, 1, cell) for t, cell in zip((t3, -3, -3), CELLS, strict=True)]
    overlaps = [(s, 0, 1, cell) for cell in CELLS]
    sites = [[1 / 3] * 2, [2 / 3] * 2]
    return df.Model.from_hoppings(HEXAGONAL, hoppings, [energy] * 2, sites, overlaps=overlaps)


def skewed(model, rng, strength=0.1):
    """(X† H X, X† X) for a random regular X(k), with its orbitals scaled to the norm 1."""
    size, dimension = model.size, model.dimension
    steps = np.vstack([np.zeros(dimension), np.eye(dimension)])
    terms = strength * rng.normal(size=(len(steps), size, 2 * size)).view(complex) / size**0.5
    terms[0] += np.eye(size)
    terms /= np.linalg.norm(terms, axis=(0, 1))

    def pair(k):
        change = np.tensordot(np.exp(2j * np.pi * steps @ k), terms, 1)
        return change.conj().T @ model.hamiltonian(k) @ change, change.conj().T @ change

    own, overlap = (blocks_of(lambda k, n=n: pair(k)[n], dimension, 2) for n in (0, 1))
    return from_blocks(model.lattice, own, overlaps=overlap)


@pytest.mark.parametrize("energy", [0, 0.7])
def test_graphene(energy):
    result = df.find(graphene(energy))
    for point in match(touchings(result), VALLEYS, 1e-12):
        assert point.energy == pytest.approx(energy, abs=1e-12)
        assert point.velocities == pytest.approx([3**0.5 / 2 * abs(-3 - energy * 0.13)] * 2)
    assert result.symmetry.name == "6mm"
    assert np.array_equal(df.load("graphene").overlap([[0.1, 0.2]]), [np.eye(2)])


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(2, 3), st.integers(2, 4))
def test_a_change_of_basis_keeps_points_and_charges(seed, dimension, size):
    rng = np.random.default_rng(seed)
    model = from_blocks(
        np.eye(dimension), random_blocks(rng, size, dimension, dimension == 2, axes_only=True)
    )
    before, after = (df.find(source, occupied=1) for source in (model, skewed(model, rng)))
    points = touchings(before)
    for old, new in zip(points, match(touchings(after), [p.k for p in points], 1e-11), strict=True):
        assert (new.label, new.charge) == (old.label, old.charge)
        assert new.velocities == pytest.approx(old.velocities, rel=1e-7)


@pytest.mark.parametrize("name", ["nodal-ring", "double-weyl", "dirac-3d", "kagome"])
@pytest.mark.parametrize("is_large", [False, True])
def test_lines_and_degenerate_points(name, is_large, monkeypatch):
    before = df.find(name)
    monkeypatch.setattr(large, "WINDOW_FROM", 1 if is_large else 100)
    after = df.find(
        skewed(before.model, np.random.default_rng(0)), occupied=before.options["occupied"]
    )
    assert after.summary == before.summary
    points = match(after.points, [point.k for point in before.points], 1e-6)
    assert [(p.charge, p.berry_phase) for p in points] == [
        (p.charge, p.berry_phase) for p in before.points
    ]
    assert name != "nodal-ring" or np.abs(after.manifolds[0].k[:, 2]).max() < 1e-12


def test_tracking():
    expect(df.track(lambda t3: graphene(0, t3=t3), "t3", (-7, -5)), [("creation", -6, None)])


def test_an_overlap_that_is_not_positive_is_refused_with_its_k():
    with pytest.raises(df.InputError, match=r"not positive definite: at k = \(0, 0\)"):
        graphene(s=0.34)
    pocket = [(0.25001 * np.exp(1j * a), 0, 0, cell) for a, cell in ((0.4, (1, 0)), (1.3, (0, 1)))]
    with pytest.raises(df.InputError, match=r"at k = \(0.4\d+, 0.2\d+\)"):
        df.Model.from_hoppings(np.eye(2), [(1, 0, 1, (1, 0))], overlaps=pocket)


def test_certify_says_that_it_does_not_cover_them():
    result = df.find(graphene(), certify=True)
    assert not result.certificate.complete
    assert any("overlaps" in warning for warning in result.warnings)


def test_files_and_figures():
    result, k = df.find(graphene()), [0.1, 0.3]
    result.save("a.h5")
    result.model.save("a.toml")
    with h5py.File("a.h5") as file:
        assert file.attrs["format_version"] == 2
    for model in df.read("a.h5").model, df.load("a.toml"), result.model.symmetrized():
        assert model.overlap(k) == pytest.approx(result.model.overlap(k), abs=1e-14)
    top = max(np.nanmax(line.get_ydata()) for line in df.plot.bands(result).lines)
    assert top == pytest.approx((0.7 + 9) / (1 - 0.39))
    for refused in result.model.to_pythtb, lambda: result.model.save("a_hr.dat"):
        with pytest.raises(df.InputError, match="overlaps"):
            refused()


def test_wanniertools_overlapfile():
    model = graphene()
    for name, matrix in ("x_hr.dat", model.hamiltonian), ("s.dat", model.overlap):
        Path(name).write_text(hr_dat({(*cell, 0): t for cell, t in blocks_of(matrix, 2).items()}))
    Path("wt.in").write_text(
        WT_IN.replace("Hrfile", "Orthogonal_Basis=F Overlapfile='s.dat' Hrfile")
    )
    assert df.load("wt.in").overlap([0.1, 0.3, 0]) == pytest.approx(model.overlap([0.1, 0.3]))
    match(touchings(df.find("wt.in")), [(*k, 0) for k in VALLEYS], 1e-12)
