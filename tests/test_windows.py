"""No gap is left out of a window, the proof claims only what it proved, and nothing crashes."""

import dataclasses
from functools import partial

import numpy as np
import pytest
import zoo
from helpers import (
    DATA,
    SZ,
    VALLEYS,
    as_fit,
    blocks_of,
    builtin,
    distances,
    from_blocks,
    from_function,
    match,
    needs_data,
    touchings,
    with_noise,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos
from scipy import sparse

import diracfinder as df
from diracfinder.hamiltonian import banded, large
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.shift_invert import ShiftInvert
from diracfinder.hamiltonian.table import Hoppings
from diracfinder.search.bounds import Remainder, bound_cells
from diracfinder.search.gap_choice import gaps_meeting
from diracfinder.search.grid import first_grid
from diracfinder.solvers.target import Cluster


def test_a_surface_pocket_in_a_large_cell():
    result = df.find(zoo.slab(26), energy=(1.3, 1.7), certify=True)
    (point,) = match(touchings(result), [(0.5, 0.5)], 1e-12)
    assert point.energy == pytest.approx(1.473333, abs=1e-6)
    assert result.certificate.complete


def test_a_pocket_at_the_fermi_level():
    model = df.Model(dataclasses.replace(zoo.slab(5).table, fermi_level=1.5))
    assert distances([(0.5, 0.5)], [p.k for p in touchings(df.find(model))]).min() < 1e-12


@given(st.integers(0, 10**6), st.sampled_from([1e-2, 1e-4]), st.sampled_from([1, -1]))
def test_a_pocket_is_met_wherever_it_lies(seed, depth, sense):
    a, b = np.random.default_rng(seed).uniform(0, 2 * np.pi, 2)

    def hamiltonian(x, y):
        pocket = 3 - depth - cos(x - a) - cos(y - b)
        return sense * np.diag([-9, -8, pocket, pocket + depth / 2, 9, 10])

    model = from_function(hamiltonian, 2)
    bands = Bands(model.table.hoppings)
    assert gaps_meeting(bands, (-1, 1), first_grid(bands, model.zone, None)) == [2, 3, 4]


@given(st.integers(0, 10**6), st.sampled_from([1e-4, -1e-4]))
@settings(max_examples=6)
def test_a_pocket_is_met_from_one_wedge(seed, depth):
    """Band 9 has four valleys that mirrors relate. They enter the window if their depth is > 0."""
    a, b = np.random.default_rng(seed).uniform(-0.9, 0.9, 2)

    def hamiltonian(x, y):
        pocket = 0.5 - depth + (cos(x) - a) ** 2 + (cos(y) - b) ** 2
        return np.diag([*range(-19, -10), pocket, *range(11, 19)])

    model = df.Model(dataclasses.replace(from_function(hamiltonian, 2, 2).table, fermi_level=0.0))
    assert df.find(model).options["occupied"] == ((9, 10) if depth > 0 else (9,))


@pytest.mark.parametrize("depth", [2e-3, -2e-3])
def test_a_pocket_that_noise_lets_into_the_window_in_one_valley(depth):
    """Four valleys lie 0.01 above the window. Noise lowers one by 0.01 and this depth."""

    def hamiltonian(x, y, signs):
        noise = (0.01 + depth) * (signs @ [np.sin(x), np.sin(y)]) / 2
        return np.diag([*range(-19, -10), 0.51 + cos(x) ** 2 + cos(y) ** 2 + noise, *range(11, 19)])

    for signs in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
        fit = as_fit(from_function(partial(hamiltonian, signs=signs), 2, 2), fermi_level=0.0)
        result = df.find(fit)
        assert result.options["occupied"] == ((9, 10) if depth > 0 else (9,))


def test_the_proof_does_not_trust_the_choice_of_gaps(monkeypatch):
    monkeypatch.setattr("diracfinder.search.gap_choice.gaps_meeting", lambda *_: [10])
    model = df.Model(dataclasses.replace(zoo.slab(5).table, fermi_level=1.5))
    result = df.find(model, certify=5000)
    assert not result.certificate.complete
    assert "Proved" not in repr(result)


@pytest.mark.parametrize("window", [(-0.2, -1e-3), (1e-3, 0.2), (-1e-3, 1e-3)])
def test_the_proof_keeps_every_cell_that_meets_the_window(window, monkeypatch):
    monkeypatch.setattr(
        "diracfinder.survey.search", lambda _, found, *rest, **options: [[]] * len(found)
    )
    result = df.find("graphene", energy=window, certify=True)
    assert result.certificate.complete
    match(touchings(result), VALLEYS if window[0] < 0 < window[1] else [], 1e-12)
    assert "at energies from {:g} to {:g}, farther than 0.001".format(*window) in " ".join(
        repr(result).split()
    )


@pytest.mark.parametrize("with_matrix", [True, False])
def test_the_bound_allows_for_rounding(with_matrix):
    """In a cell of no size, only the margin for rounding keeps a closed gap from being proved."""
    bands, half = Bands(df.load("graphene").table.hoppings), np.full(2, 1e-30)
    centres = np.array(VALLEYS)[:, None] + np.arange(-20, 20)[:, None]
    remainder = Remainder.of(bands.series, half, with_matrix)
    bounds = bound_cells(bands, centres.reshape(-1, 2), half, Cluster(0, 1, 2), remainder)
    assert (bounds.gap < 0).all()
    assert (bounds.floor < 0).all() and (bounds.ceiling > 0).all()


def test_a_gap_closed_throughout_a_narrow_window():
    model = from_function(lambda x, y, z: np.diag([*[-2 * (cos(x) + cos(y) + cos(z))] * 2, 10]), 3)
    result = df.find(model, energy=(-5.999, -5.998), certify=True)
    (region,) = result.manifolds
    assert (region.dimension, region.bands) == (3, (0, 1))
    assert ((region.energy >= -5.999) & (region.energy <= -5.998)).all()


def test_a_radius_that_grew_is_admitted():
    result = df.find("graphene", certify=420, symmetry=False)
    assert result.certificate.radius > 0.01
    assert any("radius grew" in warning for warning in result.warnings)


@needs_data
def test_zrte_has_a_further_gap_near_the_fermi_level():
    model = df.load(DATA / "zrte/wannier90_hr.dat.gz")
    bands, level = Bands(model.table.hoppings), model.table.fermi_level
    gaps = gaps_meeting(bands, (level - 0.5, level + 0.5), first_grid(bands, model.zone, None))
    assert set(gaps) >= set(range(6, 12))


@pytest.mark.parametrize("symmetry", [True, False])
def test_close_minima_come_in_full_sets(symmetry):
    """Three satellites in each valley. K itself is a true minimum too, of twice the bias."""
    points = df.find(zoo.biased_bilayer(), occupied=2, symmetry=symmetry).points
    assert sorted(p.gap for p in points) == pytest.approx([0.0195227] * 6 + [0.02] * 2, abs=1e-7)


def test_noise_in_a_model_taken_as_exact_gets_a_hint():
    result = df.find(with_noise(df.load("graphene"), np.random.default_rng(0), 2e-6))
    assert any("gap_tol of" in warning for warning in result.warnings)


def test_an_interval_across_the_zone_boundary():
    result = df.find(zoo.ribbon(20))
    (region,) = result.manifolds
    ends = region.k[[0, -1]]
    assert ends.mean() == pytest.approx(0.5, abs=1e-4)
    gaps = np.diff(np.linalg.eigvalsh(result.model.hamiltonian(ends)))[:, 19]
    assert gaps == pytest.approx([result.options["gap_tol"]] * 2, rel=0.01)


@pytest.mark.parametrize("solver", ["banded", "Lanczos", "dense"])
def test_the_sparse_solvers_cope_with_flat_edge_bands(solver, monkeypatch):
    model, k = zoo.ribbon(301), np.array([[0.0], [0.2], [1 / 3], [0.45], [0.5]])
    if solver != "banded":
        monkeypatch.setattr(banded, "MOST_STEPS", 0)
    if solver == "dense":
        monkeypatch.setattr(ShiftInvert, "_lanczos", lambda *_: (None, None, False))
    bands = large.bands_of(model.table.hoppings).narrowed(300, 301)
    assert (bands.solver.order is not None) == (solver == "banded")
    own = bands.energies(k)[:, 300 - bands.first :][:, :2]
    assert own == pytest.approx(np.linalg.eigvalsh(model.hamiltonian(k))[:, 300:302], abs=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_the_banded_solver_on_shuffled_strips(seed):
    rng = np.random.default_rng(seed)
    strip = np.triu(np.tril(rng.normal(size=(60, 60, 2)) @ [1, 1j], 1 + seed))
    # Copies make every level degenerate, up to threefold.
    matrix = np.kron(strip + strip.conj().T, np.eye(1 + seed % 3))
    shuffle = rng.permutation(len(matrix))
    matrix = matrix[shuffle][:, shuffle]
    exact, stored = np.linalg.eigvalsh(matrix), sparse.csr_matrix(matrix)
    order, starts = banded.narrow_order(stored), rng.normal(size=(len(matrix), 7)) + 0j
    energies, vectors = banded.banded_eigenpairs(stored, order, 25, starts, np.ptp(exact))
    assert energies == pytest.approx(exact[25:32], abs=1e-12)
    assert matrix @ vectors == pytest.approx(vectors * energies, abs=1e-11)
    assert vectors.conj().T @ vectors == pytest.approx(np.eye(7), abs=1e-12)


@pytest.mark.parametrize("size", range(1300, 3000, 300))
def test_a_wide_matrix_is_not_taken_for_a_narrow_one(size):
    matrix = sparse.random(size, size, 20 / size, random_state=0)
    assert banded.narrow_order(matrix + matrix.T) is None


def test_the_first_grid_obeys_the_limit():
    blocks = blocks_of(df.load("weyl").hamiltonian, 3)
    for cell in np.vstack([np.eye(3), -np.eye(3)]).astype(int) * 200:
        blocks[tuple(cell.tolist())] = 0.02 * SZ
    model = from_blocks(np.eye(3), blocks)
    assert first_grid(Bands(model.table.hoppings), model.zone, None).prod() <= 250_000


@settings(max_examples=3)
@given(
    st.sampled_from(["manifolds.network.follow", "search.levels.validate", "search.refine.screen"])
)
def test_a_failure_becomes_a_warning(target):
    def fail(*arguments):
        raise np.linalg.LinAlgError("did not converge")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(f"diracfinder.{target}", fail)
        result = df.find(builtin("aa-bilayer-graphene"))
    assert any("did not converge" in warning for warning in result.warnings)
    assert "screen" in target or len(touchings(result)) == 4


@pytest.mark.parametrize("bug", [IndexError, ValueError, ZeroDivisionError])
def test_a_bug_does_not_pass_for_a_numerical_difficulty(bug, monkeypatch):
    def fail(*arguments):
        raise bug

    monkeypatch.setattr("diracfinder.manifolds.network.follow", fail)
    with pytest.raises(bug):
        df.find("nodal-ring")


def test_remembered_energies_belong_to_one_model_and_one_window():
    model, k = zoo.ribbon(51), np.array([[0.1], [0.3]])
    bands, exact = large.bands_of(model.table.hoppings), np.linalg.eigvalsh(model.hamiltonian(k))
    doubled = large.bands_of(Hoppings.combined((model.table.hoppings, 2.0)))
    for own, factor in (bands, 1), (bands.of_series(doubled.series, doubled.offset), 2):
        for lowest in 20, 50, 20:
            window = own.narrowed(lowest, lowest + 1)
            wanted = factor * exact[:, window.first : window.first + window.count]
            assert window.energies(k) + window.offset == pytest.approx(wanted, abs=1e-12)
