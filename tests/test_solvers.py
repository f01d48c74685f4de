"""The quick ways to assemble and solve H(k), against a plain sum and NumPy's `eigh`."""

import itertools

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.eigen import eigensystem, some_states, states_for_bras
from diracfinder.hamiltonian.single_precision import SINGLE_ERROR, in_single
from diracfinder.hamiltonian.table import Hoppings
from diracfinder.hamiltonian.tridiagonal import MANY, all_states
from diracfinder.solvers.linear_model import LinearModel

SIZE, ROWS = 20, slice(7, 11)


def random_matrices(rng, count=6, size=SIZE):
    matrices = rng.normal(size=(count, size, size, 2)) @ [1, 1j]
    return matrices + matrices.conj().swapaxes(1, 2)


def with_levels(rng, levels):
    bases = np.linalg.eigh(random_matrices(rng))[1]
    return (bases * levels) @ bases.conj().swapaxes(1, 2)


KINDS = {
    "complex": random_matrices,
    "real": lambda rng: random_matrices(rng).real + 0j,
    "in joules": lambda rng: 1.6e-19 * random_matrices(rng),
    "in hertz": lambda rng: 2.4e14 * random_matrices(rng),
    "zero": lambda rng: 0 * random_matrices(rng),
    "diagonal": lambda rng: np.diag(np.arange(SIZE) // 3 + 0j)[None],
    "two copies": lambda rng: np.kron(np.eye(2), random_matrices(rng, size=SIZE // 2)),
    "Kramers pairs": lambda rng: with_levels(rng, np.arange(SIZE) // 2),
    "a chain": lambda rng: (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1) + 0j)[None],
    "flat bands": lambda rng: with_levels(rng, np.r_[-1, np.zeros(SIZE - 2), 1]),
    "crowded": lambda rng: with_levels(rng, np.r_[-1, 3e-15 * np.arange(SIZE - 2), 1]),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", [ROWS, slice(0, 1), slice(None)], ids=str)
def test_states_solve_their_matrix(kind, rows):
    matrices = KINDS[kind](np.random.default_rng(1))
    given, rounding = matrices.copy(), 1e-13 * np.abs(matrices).max()
    energies, vectors = some_states(matrices, rows)
    assert (matrices == given).all()
    assert np.abs(energies - np.linalg.eigvalsh(matrices)).max() <= rounding
    assert np.abs(matrices @ vectors - vectors * energies[:, None, rows]).max() <= rounding
    overlaps = vectors.conj().swapaxes(1, 2) @ vectors
    assert np.abs(overlaps - np.eye(vectors.shape[2])).max() < 1e-13


@pytest.mark.parametrize("kind", KINDS)
def test_many_matrices_are_solved_together_in_single_precision(kind):
    rng = np.random.default_rng(2)
    matrices = np.concatenate([KINDS[kind](rng) for _ in range(MANY)]).astype(np.complex64)
    given, rounding = matrices.copy(), 1e-5 * np.abs(matrices).max()
    energies, vectors = all_states(matrices)
    assert (matrices == given).all()
    assert np.abs(energies - np.linalg.eigvalsh(matrices.astype(complex))).max() <= rounding
    assert np.abs(matrices @ vectors - vectors * energies[:, None]).max() <= rounding
    assert np.abs(vectors.conj().swapaxes(1, 2) @ vectors - np.eye(SIZE)).max() < 5e-6


@pytest.mark.parametrize("kind", [np.complex128, np.complex64])
def test_inverse_iteration_is_sound_at_any_spacing(kind):
    rng, rounding = np.random.default_rng(4), np.finfo(kind).eps
    for spacing in rounding * 3.0 ** np.arange(12):
        levels = np.r_[-1, 0.3 + spacing * np.arange(SIZE - 2), 1]
        matrices = with_levels(rng, levels).astype(kind)
        energies, vectors = some_states(matrices, ROWS)
        assert np.abs(matrices @ vectors - vectors * energies[:, None, ROWS]).max() < 50 * rounding
        assert np.abs(vectors.conj().swapaxes(1, 2) @ vectors - np.eye(4)).max() < 500 * rounding


@pytest.mark.parametrize(("kind", "error"), [(np.complex128, 1e-12), (np.complex64, 1e-4)])
def test_bras_reach_the_eigenbasis_without_all_of_its_vectors(kind, error):
    rng, rows = np.random.default_rng(4), slice(19, 21)
    halves, bras = (rng.normal(size=(3, count, 80)).view(complex) for count in (40, 6))
    matrices = halves + halves.conj().swapaxes(1, 2)
    energies, chosen, project = states_for_bras(matrices.astype(kind), rows, 3)
    products = project(bras.astype(kind))
    true_energies, vectors = np.linalg.eigh(matrices)
    assert np.abs(energies - true_energies).max() < error
    assert np.abs(np.abs(products) - np.abs(bras @ vectors)).max() < 10 * error
    assert np.abs(products[..., rows] - bras @ chosen).max() < error


def test_a_matrix_that_is_not_finite_is_an_error():
    with pytest.raises(np.linalg.LinAlgError):
        eigensystem(np.full((1, SIZE, SIZE), np.nan + 1j))


def large_table(unit):
    """Bands of 172 pairs of cells, and a function that sums their derivative of some orders."""
    rng = np.random.default_rng(2)
    cells = (np.indices((7, 7, 7)).reshape(3, -1).T - 3)[172:]
    blocks = rng.normal(size=(len(cells), SIZE, SIZE, 2)) @ [unit, 1j * unit]
    blocks *= np.exp(-np.linalg.norm(cells, axis=1))[:, None, None]
    places = np.tile(np.indices((SIZE, SIZE)).reshape(2, -1), len(cells))
    hoppings = Hoppings.from_bonds(SIZE, cells.repeat(SIZE**2, 0), *places, blocks.ravel(), "big")

    def derivative(k, *axes):
        factors = np.exp(2j * np.pi * k @ cells.T) * (2j * np.pi * cells[:, axes]).prod(axis=1)
        half = np.tensordot(factors, blocks, 1)
        return half + half.conj().swapaxes(1, 2)

    return Bands(hoppings), derivative


@pytest.mark.parametrize("unit", [1.0, 1.6e-19, 1e-40])
@pytest.mark.parametrize("count", [1, 3, 30])
@pytest.mark.parametrize("in_plane", [False, True])
def test_every_kind_of_sample_matches_the_plain_sum(unit, count, in_plane):
    bands, derivative = large_table(unit)
    k = np.random.default_rng(3).random((count, 3))
    k[:, 2] = 0.3 if in_plane else k[:, 2]
    energies = np.linalg.eigvalsh(derivative(k))
    width, second = np.ptp(energies), list(zip(*np.triu_indices(3), strict=True))
    exact, single = 1e-13 * width, SINGLE_ERROR * width
    for sample, error in [
        (bands.sample(k, ROWS), exact),
        (bands.inner_sample(k, ROWS), exact),
        (in_single(bands).sample(k, ROWS), single),
        (in_single(bands).inner_sample(k, ROWS), single),
    ]:
        vectors, slopes = sample.vectors, sample.slopes
        inner = slopes if slopes.shape[-1] < SIZE else slopes[..., ROWS]
        assert np.abs(sample.energies - energies).max() < error
        assert np.abs(derivative(k) @ vectors - vectors * energies[:, None, ROWS]).max() < error
        for axis in range(3):
            true = vectors.conj().swapaxes(1, 2) @ derivative(k, axis) @ vectors
            assert np.abs(inner[:, axis] - true).max() < 10 * error
    for source, rows in itertools.product([bands, in_single(bands)], [slice(5, 7), slice(4, 8)]):
        (_, vectors, _), blocks = source.second_order(k, rows)
        for block, axes in zip(blocks.swapaxes(0, 1), second, strict=True):
            wrong = block - vectors.conj().swapaxes(1, 2) @ derivative(k, *axes) @ vectors
            traceless = wrong - wrong[:, :1, :1] * np.eye(wrong.shape[1])
            assert np.abs(traceless).max() < 30 * single
    assert np.abs(bands.states(k, ROWS)[0] - energies).max() < exact
    assert np.abs(in_single(bands).energies(k) - energies).max() < single


@pytest.mark.parametrize("slopes", [(1, 1, 1), (1, 0.3, 1e-3), (1, 1e-2, 0), (0, 0, 0)])
def test_the_linear_model_bounds_its_least_value_closely(slopes):
    rng = np.random.default_rng(0)
    target = rng.normal(size=(60, 4)) * [1, 1, 1, 0.1]
    jacobian = np.eye(4, 3) * slopes @ np.linalg.qr(rng.normal(size=(60, 3, 3)))[0]
    centres, sizes = np.array([[0, 0, 0], [0.5, -0.5, 0.5]]), np.array([[1], [0.5]])
    model = LinearModel.of(target, jacobian)
    bounds = model.lowest(centres, sizes, closely=True)
    assert (model.lowest(centres, sizes, closely=False) <= bounds).all()
    for bound, centre, size in zip(bounds.T, centres, sizes, strict=True):
        box = centre - size, centre + size
        fits = [lsq_linear(j, -f, box, "bvls") for f, j in zip(target, jacobian, strict=True)]
        slack = np.linalg.norm([fit.fun for fit in fits], axis=1) - bound
        assert slack.min() > -1e-12
        assert slack.mean() < 0.01
