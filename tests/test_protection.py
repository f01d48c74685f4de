"""Verdicts against random terms that have, by construction, the model's own symmetry."""

import numpy as np
import pytest
import zoo
from helpers import (
    DATA,
    HEXAGONAL,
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
    random_unitary,
    touchings,
)
from numpy import cos, exp, kron, pi, sin
from scipy.linalg import expm
from scipy.optimize import minimize

import diracfinder as df
from diracfinder.explanation.crystal import bands_in_k, crystal_of, matrix_at

TURN = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
J = np.diag([0.5, -0.5, 1.5, -1.5])


def glide(k):
    return kron([[0, exp(-2j * pi * k[0])], [1, 0]], 1j * SY)


# For each class: the orbitals, and generators (M, D, sign of H, antiunitary, order) that give
# H(k M) = ± D H(k) D†. Each keeps the group of those before it.
CLASSES = {
    "hourglass": (
        [[0, 0.13]] * 2 + [[0.5, -0.13]] * 2,
        [(np.diag([1, -1]), glide, 1, False, 2), (-np.eye(2), kron(I2, SY), 1, True, 2)],
    ),
    "C4 and PT": (
        np.zeros((4, 3)),
        [(TURN, expm(-0.5j * pi * J), 1, False, 4), (np.eye(3), kron(I2, SY), 1, True, 2)],
    ),
    "a magnet with a mirror": (
        np.zeros((3, 3)),
        [(np.diag([1, 1, -1]), np.diag([1j, -1j, 1j]), 1, False, 2)],
    ),
    "a magnet with C2T": (np.zeros((3, 2)), [(np.eye(2), np.eye(3), 1, True, 2)]),
    "chiral": (np.zeros((4, 2)), [(np.eye(2), kron(SZ, I2), -1, False, 2)]),
    "inversion": (np.zeros((3, 2)), [(-np.eye(2), np.diag([1, -1, 1]), 1, False, 2)]),
}


def symmetric_blocks(rng, name):
    orbitals, generators = CLASSES[name]
    size, dimension = np.shape(orbitals)
    blocks = random_blocks(rng, size, dimension, axes_only=dimension == 3)
    cells, values = np.array(list(blocks)), np.array(list(blocks.values()))

    def averaged(k, count):
        if not count:
            return np.tensordot(exp(2j * pi * cells @ k), values, 1)
        turn, matrix, sign, reverses, order = generators[count - 1]
        total = 0
        for steps in range(order)[::-1]:
            at = k @ np.linalg.matrix_power(turn, steps)
            own = matrix(at) if callable(matrix) else matrix
            total = sign * own.conj().T @ (total + np.zeros((size, size))) @ own
            total = averaged(at, count - 1) + (total.conj() if reverses else total)
        return total / order

    reach = 1 + (name == "hourglass")
    return blocks_of(lambda k: averaged(np.array(k), len(generators)), dimension, reach)


def model_of(name, blocks, basis=None):
    orbitals = CLASSES[name][0]
    if basis is not None:
        blocks = {cell: basis @ block @ basis.conj().T for cell, block in blocks.items()}
    return from_blocks(np.eye(np.shape(orbitals)[1]), blocks, orbitals)


def least_gap(model, k, occupied):
    def square(x):
        return np.diff(np.linalg.eigvalsh(model.hamiltonian(k + 1e-4 * x)))[occupied - 1] ** 2 * 1e8

    start = np.full(len(k), 2.0)
    return (
        minimize(square, start, method="Nelder-Mead", tol=1e-9, options={"maxfev": 2000}).fun ** 0.5
        * 1e-4
    )


def check_against_terms(rng, name, blocks):
    """Returns the touchings, once random terms have borne out each verdict."""
    size = len(CLASSES[name][0])
    basis = kron(I2, random_unitary(rng, 2)) if name == "hourglass" else random_unitary(rng, size)
    result = df.find(model_of(name, blocks, basis), explain=True, max_gap=0)
    terms = [symmetric_blocks(rng, name) for _ in range(2)]
    changed = [model_of(name, {c: blocks[c] + 1e-4 * t[c] for c in blocks}) for t in terms]
    found = [*touchings(result), *result.manifolds]
    for record in {(type(r), r.orbit): r for r in found}.values():
        k = record.k if record.k.ndim == 1 else record.k[len(record.k) // 3]
        gap = max(least_gap(model, k, record.occupied) for model in changed)
        assert record.protected == (gap < 1e-7), (record, gap)
    return found


@pytest.mark.parametrize(
    ("name", "seed", "reason"),
    [
        ("hourglass", 0, "a glide: bands of opposite sign cross"),
        ("C4 and PT", 1, "C4: bands with j = ±1/2 and ±3/2 cross"),
        ("a magnet with a mirror", 0, "a mirror"),
        ("a magnet with C2T", 0, "C2T: its Berry phase"),
        ("chiral", 0, "chiral symmetry: its Berry phase"),
    ],
)
def test_protected_touchings_stay_closed(name, seed, reason):
    rng = np.random.default_rng(seed)
    found = check_against_terms(rng, name, symmetric_blocks(rng, name))
    assert any(reason in record.protection for record in found), [r.protection for r in found]


@pytest.mark.parametrize("name", ["inversion", "hourglass"])
def test_a_touching_that_was_tuned_opens(name):
    rng = np.random.default_rng(3)
    blocks = symmetric_blocks(rng, name)
    energies, vectors = np.linalg.eigh(sum(blocks.values()))
    # Moving one level at Γ on to the next, by its own projector, keeps the symmetry there.
    lower = vectors[:, : len(energies) // 2]
    shift = (energies[len(energies) // 2] - energies[0]) * lower @ lower.conj().T
    if name == "hourglass":  # the part between the sites goes on the bonds of both cells
        between = np.triu(shift, 2) + np.pad([[shift[1, 2]]], ((1, 2), (2, 1)))
        between[0, 1] = 0
        blocks[-1, 0], blocks[1, 0] = (
            blocks[-1, 0] + between / 2,
            blocks[1, 0] + between.conj().T / 2,
        )
        shift = shift - (between + between.conj().T) / 2
    blocks[0, 0] = blocks[0, 0] + shift
    found = check_against_terms(rng, name, blocks)
    assert [record.protected for record in found].count(False) == 1


@pytest.mark.parametrize("name", ["kagome", "kane-mele", "lieb"])
def test_each_matrix_carries_the_hamiltonian(name):
    crystal, k = crystal_of(df.load(name).table), np.array([0.13, 0.31])
    series = bands_in_k(crystal.hoppings).series
    assert len(crystal.members) >= 16
    for member in crystal.members:
        operation, matrix = member.operation, matrix_at(member, k)
        own, other = series.sums(np.array([k, k @ np.linalg.inv(operation.on_k)]), series.value)[
            :, 0
        ]
        image = matrix @ (other.conj() if operation.reverses else other) @ matrix.conj().T
        assert image == pytest.approx(-own if operation.flips else own, abs=1e-10)


def verdicts(model, **options):
    result = df.find(model, explain=True, **options)
    return [*touchings(result), *result.manifolds, *result.junctions]


@pytest.mark.parametrize(
    "name", ["graphene", "kagome", "nodal-ring", "weyl", "dirac-3d", "aa-bilayer-graphene", "lieb"]
)
def test_built_in_touchings_are_protected(name):
    assert {record.protected for record in verdicts(name)} == {True}


@pytest.mark.parametrize(
    ("name", "values"),
    [("haldane", {"m": 0.45 * 3**0.5}), ("strained-graphene", {"t3": 2}), ("weyl", {"m": 3})],
)
def test_touchings_at_a_transition_are_not(name, values):
    assert {record.protected for record in verdicts(builtin(name, **values))} == {False}


def test_representations():
    (irrep,) = verdicts("graphene")[0].irreps
    assert (verdicts("graphene")[0].little_group, irrep.dimension) == ("3m", 2)
    assert irrep.angular_momenta == (-1, 1)
    triple = verdicts(zoo.triple_point_metal())[-1]
    assert [own.angular_momenta for own in triple.irreps] == [(-1, 1), (0,)]


@pytest.mark.parametrize("lattice", [np.eye(3), np.diag([1, -1, 1])])
def test_the_spin_up_state_of_a_weyl_point_has_the_positive_j(lattice):
    def h(kx, ky, kz):
        return sin(kx) * SX + sin(ky) * SY + (2.5 - cos(kx) - cos(ky) - cos(kz)) * SZ

    for irrep in verdicts(df.Model.from_function(h, lattice))[0].irreps:
        assert irrep.angular_momenta == (round(np.hypot(*irrep.states[:, 0, 0])) - 0.5,)


def test_a_kramers_pair_and_overlaps():
    assert (
        "a Kramers pair"
        in verdicts(lambda kx: sin(kx) * SY + sin(2 * kx) * SX + sin(3 * kx) * SZ + cos(kx) * I2)[
            0
        ].protection
    )
    bonds = [[(size, 0, 1, cell) for cell in ((0, 0), (-1, 0), (0, -1))] for size in (-3, 0.1)]
    (point, _) = verdicts(df.Model.from_hoppings(HEXAGONAL, bonds[0], overlaps=bonds[1]))
    assert point.protected and point.little_group == "3m"


def test_a_symmetry_that_the_orbitals_hide_leaves_the_verdict_open():
    hidden = disguised(builtin("haldane", m=0.45 * 3**0.5), np.random.default_rng(0))
    (point,) = verdicts(hidden)
    assert point.protected is None and "could not be found" in point.protection
    assert verdicts(disguised(df.load("graphene"), np.random.default_rng(0)))[0].protected


def test_nothing_is_explained_unasked():
    result = df.find("graphene")
    assert (result.points[0].protected, result.points[0].irreps, result.invariants) == (
        None,
        (),
        {},
    )


@needs_data
def test_platinum():
    result = df.find(df.load(DATA / "pt" / "wt.in").symmetrized(), occupied=6, explain=True)
    sentence = "6 type-II Dirac points on Γ–X, protected by C4: bands with j = ±1/2 and ±3/2 cross"
    assert sentence in " ".join(repr(result).split())
    assert {point.little_group for point in result.points} == {"4mm"}


@needs_data
def test_zrte_and_zrsis_are_symmetrised_for_the_purpose():
    found = verdicts(DATA / "zrte" / "wt.in", occupied=8)
    assert {record.protection for record in found[:12]} == {"its charge"}
    assert [own.angular_momenta for own in found[12].irreps] == [(-0.5, 0.5)]
    assert [own.angular_momenta for own in found[-1].irreps] == [(-0.5, 0.5), (1.5,)]
    assert all(r.protected for r in found + verdicts(DATA / "zrsis" / "wt.in", occupied=12))


@needs_data
def test_bi2se3():
    model = df.load(DATA / "bi2se3" / "wt.in").symmetrized().with_scaled_soc()
    (point,) = verdicts(model.with_parameters(soc=0.5188129), occupied=18)
    assert point.protected is False and point.little_group == "-3m"
    for soc, strong in (1, 1), (0.4, 0):
        result = df.find(model.with_parameters(soc=soc), occupied=18, explain=True)
        assert result.invariants == {"chern": (0, 0, 0), "z2": (strong, 0, 0, 0)}
