"""Fields, scaled spin-orbit coupling, added terms and paths through fits."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    DATA,
    HEXAGONAL,
    I2,
    SX,
    SY,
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
    random_blocks,
    touchings,
    with_noise,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, pi, sin
from scipy.linalg import eigh

import diracfinder as df
from diracfinder.cli import main
from diracfinder.results.export import plain

PAULI = np.array([SX, SY, SZ])
K = np.random.default_rng(0).random((5, 3))
seeds = st.integers(0, 10**6)


def bands(model, **values):
    return np.linalg.eigvalsh(model.with_parameters(**values).hamiltonian(K[:, : model.dimension]))


def spinful(rng, is_interleaved, size=3):
    """A random model with weak coupling to its spin, its mean over spin, and its σ."""

    def kron(orbital, spin):
        return np.kron(orbital, spin) if is_interleaved else np.kron(spin, orbital)

    mean, *parts = (random_blocks(rng, size, 2) for _ in range(4))
    mean = {cell: kron(block, I2) for cell, block in mean.items()}
    whole = {
        c: mean[c] + 0.04 * sum(kron(p[c], s) for p, s in zip(parts, PAULI, strict=True))
        for c in mean
    }
    sigma = np.array([kron(np.eye(size), s) for s in PAULI])
    return from_blocks(np.eye(2), whole), from_blocks(np.eye(2), mean), sigma


@given(seeds, st.booleans())
def test_the_terms_are_those_of_their_definitions_in_either_order(seed, is_interleaved):
    rng = np.random.default_rng(seed)
    (model, mean, sigma), way, k = spinful(rng, is_interleaved), rng.normal(size=3), K[:, :2]
    field = np.tensordot(way / np.linalg.norm(way), sigma, 1)
    wanted = 0.7 * mean.hamiltonian(k) + 0.3 * model.hamiltonian(k) - 0.2 * field
    for both in model.with_zeeman(way).with_scaled_soc(), model.with_scaled_soc().with_zeeman(way):
        assert both.parameters == {"b": 0, "soc": 1}
        assert both.hamiltonian(k) == pytest.approx(model.hamiltonian(k), abs=1e-14)
        assert both.with_parameters(b=-0.2, soc=0.3).hamiltonian(k) == pytest.approx(
            wanted, abs=1e-13
        )


def test_a_model_keeps_its_parameters_and_its_slice():
    model = (
        df.load("kane-mele").slice(k1=0.25).with_scaled_soc().with_term("m", onsite=[1, 1, -1, -1])
    )
    assert (model.parameters, model.fixed) == ({"lambda_so": 0.02, "soc": 1, "m": 0}, {0: 0.25})
    assert bands(model, lambda_so=0.1, soc=0.5) == pytest.approx(
        bands(builtin("kane-mele", lambda_so=0.05))
    )
    again = pickle.loads(pickle.dumps(model.with_parameters(m=0.1)))
    assert bands(again) == pytest.approx(bands(model, m=0.1))


def test_a_model_without_spin_is_doubled_or_refused():
    model = df.load("graphene").with_term("m", onsite=[1, -1])
    (low,), (high,) = np.linalg.eigvalsh(model.with_parameters(m=-0.3).hamiltonian(VALLEYS[:1])).T
    assert high - low == pytest.approx(0.6)
    doubled, own = model.with_zeeman((1, 1, 0)), bands(model, m=0.2, t=2)
    assert bands(doubled, m=0.2, t=2, b=0.1) == pytest.approx(
        np.sort(np.hstack([own - 0.1, own + 0.1]))
    )
    assert "no spin" in " ".join(doubled.notes)
    for name in "graphene", "haldane", "aa-bilayer-graphene", "lieb":
        with pytest.raises(df.InputError, match="has no spin"):
            df.load(name).with_scaled_soc()


def test_a_field_in_a_basis_with_overlaps_shifts_each_spin_rigidly():
    hoppings, overlaps = ([(t, 0, 1, c) for c in [(0, 0), (-1, 0), (0, -1)]] for t in (-3, 0.13))
    model = df.Model.from_hoppings(HEXAGONAL, hoppings, overlaps=overlaps)
    field, k = model.with_zeeman((0, 1, 1)).with_parameters(b=0.2), K[0, :2]
    before, after = (eigh(m.hamiltonian(k), m.overlap(k))[0] for m in (model, field))
    assert after == pytest.approx(np.sort(np.r_[before - 0.2, before + 0.2]))


def test_a_spin_that_cannot_be_told_is_refused_unless_the_source_knows_it():
    model = from_blocks(np.eye(2), random_blocks(np.random.default_rng(0), 4, 2))
    with pytest.raises(df.InputError, match=r"spin cannot be told.*would remove \d+%"):
        model.with_zeeman()
    known = df.Model(replace(model.table, spin="the spins interleaved")).with_zeeman()
    assert known.with_parameters(b=1).hamiltonian([0, 0]) - model.hamiltonian(
        [0, 0]
    ) == pytest.approx(np.kron(I2, SZ))
    assert df.load(model.to_pythtb()).with_zeeman().size == 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.with_zeeman((0, 0, 0)), "not all 0"),
        (lambda m: m.with_zeeman((0, 1)), "three numbers"),
        (lambda m: m.with_zeeman().with_zeeman(), "'b' already"),
        (lambda m: m.with_zeeman().with_parameters(b=1j), "must be real"),
        (lambda m: m.with_term("m"), "the term is zero"),
        (lambda m: m.with_term("a b", onsite=[1] * 4), "must be a word"),
        (lambda m: m.with_term("m", onsite=[1, -1]), "4 orbitals, but 2 on-site"),
        (lambda m: m.with_term("m", [(1, 0, 7, (0, 0))]), "row 0: orbital index 7"),
        (lambda m: df.interpolate({0: m}), "two or more"),
        (lambda m: df.interpolate({0: m, 1: "graphene"}), "number of orbitals: 4 and 2"),
        (lambda m: df.interpolate({0: m, 1: df.load(m, lattice=np.eye(2))}), "lattice vector 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(df.InputError, match=message):
        call(df.load("kane-mele"))


def regauged(model, phases, cells, order=slice(None)):
    """The same bands, with a phase and a cell for each orbital."""

    def h(k):
        turn = phases * np.exp(2j * pi * cells @ k)
        return (turn.conj()[:, None] * model.hamiltonian(k) * turn)[order][:, order]

    return as_fit(from_blocks(model.lattice, blocks_of(h, model.dimension, 3)))


def decaying(rng, size=5):
    blocks = random_blocks(rng, size, 2)
    return from_blocks(np.eye(2), {c: t * 0.3 ** np.abs(c).sum() for c, t in blocks.items()})


@given(seeds)
def test_a_fit_mixed_with_itself_in_another_gauge_keeps_its_bands(seed):
    rng = np.random.default_rng(seed)
    fit = as_fit(decaying(rng))
    other = regauged(fit, np.exp(2j * pi * rng.random(5)), rng.integers(-1, 2, (5, 2)))
    assert bands(df.interpolate({0: fit, 1: other}), x=0.4) == pytest.approx(bands(fit), abs=1e-12)


def test_fits_with_their_orbitals_in_another_order_are_refused():
    fit = as_fit(decaying(np.random.default_rng(0), 8))
    other = regauged(fit, 1, np.zeros((8, 2)), [0, 1, 2, 6, 4, 5, 3, 7])
    with pytest.raises(df.InputError, match=r"do not correspond: orbitals \[.*3.*6"):
        df.interpolate({0: fit, 1: other})


def test_a_path_passes_through_every_source_with_its_cell_and_fermi_level():
    def source(t3, size):
        model = builtin("strained-graphene", t3=t3)
        return df.Model(replace(model.table, lattice=size * model.lattice, fermi_level=t3 / 10))

    path = df.interpolate({5: source(3, 0.9), 0: source(1, 1), 2: source(1.5, 0.96)})
    middle = path.with_parameters(x=3.5)
    assert (path.parameters, middle.table.fermi_level) == ({"x": 0}, pytest.approx(0.225))
    assert middle.lattice == pytest.approx(0.93 * path.lattice)
    assert bands(path, x=2) == pytest.approx(bands(source(1.5, 1)))
    track = df.track(path, "x", (0, 5))
    (event,) = track.events
    assert (event.kind, event.value, event.fermi_level) == (
        "annihilation",
        pytest.approx(3),
        pytest.approx(0.2),
    )
    assert "E − E_F" in repr(track)


def test_exact_models_with_the_same_bonds_stay_in_their_cells():
    def chain(v, w):
        return df.Model.from_hoppings([[1]], [(v, 0, 1, [0]), (w, 1, 0, [1])])

    (event,) = df.track(df.interpolate({0: chain(1, 0.2), 1: chain(0.2, 1)}), "x", (0, 1)).events
    assert event.value == pytest.approx(0.5)


def insulator(mass):
    """Its gap at Γ is 2 |mass - 3|. A field b along z gives Weyl points from b = |mass - 3| on."""

    def h(x, y, z):
        coupling = np.kron(SX, np.tensordot(sin([x, y, z]), PAULI, 1))
        return 0.6 * coupling + (mass - cos(x) - cos(y) - cos(z)) * np.kron(SZ, I2)

    return from_blocks(
        np.diag([3.0, 3.0, 4.0]), blocks_of(lambda k: h(*2 * pi * k), 3), np.zeros((4, 3))
    )


@settings(max_examples=3)
@given(st.floats(3.1, 3.5))
def test_a_field_closes_the_gap_where_the_closed_form_says(mass):
    track = df.track(insulator(mass).with_zeeman(), "b", (0, 0.7), occupied=2)
    (event,) = track.events
    assert (event.kind, event.value) == ("creation", pytest.approx(mass - 3, abs=1e-10))
    assert sorted(branch.charge for branch in track.branches) == [-1, 1]


def test_a_diagram_of_two_added_parameters():
    model = insulator(3).with_zeeman().with_term("m", onsite=[1, 1, -1, -1])
    diagram = df.phases(model, {"m": (0.1, 0.5), "b": (0, 0.4)}, occupied=2)
    (boundary,) = diagram.boundaries
    assert boundary.values[:, 0] == pytest.approx(boundary.values[:, 1], abs=1e-10)
    assert [diagram.at(m=0.2, b=b).points for b in (0.1, 0.3)] == [0, 2]


def noisy_insulator():
    """In a gauge that mixes spin and orbital a little, as that of a fit does."""
    rng, clean = np.random.default_rng(0), insulator(3.2)
    levels, basis = np.linalg.eigh(random_blocks(rng, 4, 1)[(0,)])
    turn = basis * np.exp(0.004j * levels) @ basis.conj().T
    bent = from_function(
        lambda *k: turn @ clean.hamiltonian(np.array(k) / 2 / pi) @ turn.conj().T,
        3,
        lattice=clean.lattice,
    )
    return as_fit(with_noise(bent, rng, 1e-4), orbitals=np.zeros((4, 3)))


def test_the_spin_of_a_symmetrised_fit_keeps_its_nodes_on_their_axis():
    result = df.find(
        noisy_insulator().symmetrized().with_zeeman().with_parameters(b=0.5), occupied=2
    )
    points = touchings(result)
    assert (result.symmetry.name, result.options["gap_tol"], len(points)) == ("4/mmm", 1e-4, 2)
    assert max(np.abs(point.k[:2]).max() for point in points) < 1e-10
    assert not any(point.caution for point in points)


def test_a_weak_field_is_not_taken_for_noise():
    fit = noisy_insulator()
    weak = fit.with_zeeman((1, 0, 0)).with_parameters(b=2e-3)
    assert [df.find(model, occupied=2).symmetry.name for model in (fit, weak)] == ["4/mmm", "mmm"]
    assert df.find(weak, occupied=1, energy=(9, 10)).points == ()


def test_the_commands(capsys):
    insulator(3.2).save("a.toml"), insulator(2.8).save("b.toml")
    flags = "--occupied", "2", "--no-plot", "-o"
    assert (
        main(["track", "a.toml", "--zeeman", "0", "0", "1", "--vary", "b=0:0.5", *flags, "b.h5"])
        == 0
    )
    assert main(["track", "a.toml", "--towards", "b.toml", "--vary", "x=0:1", *flags, "x.h5"]) == 0
    values = [event.value for name in "bx" for event in df.read(f"{name}.h5").events]
    assert values == pytest.approx([0.2, 0.5])
    assert main(["find", "kane-mele", "--scale-soc", "--set", "soc=0", "--set", "lambda_so=1"]) == 0
    assert "2 fourfold Dirac points" in capsys.readouterr().out
    assert main(["find", "graphene", "--scale-soc"]) == 2


@pytest.fixture(scope="module")
def bi2se3():
    return df.load(DATA / "bi2se3/wt.in").symmetrized().with_zeeman().with_scaled_soc()


@needs_data
@pytest.mark.thorough
def test_bi2se3(bi2se3):
    stages = []
    track = df.track(bi2se3, "b", (0, 0.5), occupied=18, progress=lambda *s: stages.append(s))
    wanted = [0.260890] * 6 + [0.468110] * 3 + [0.4733916]
    assert [event.value for event in track.events] == pytest.approx(wanted, abs=1e-6)
    assert track.summary == "26 branches, 10 creations" and len(set(stages)) > 20
    track.save("b.h5")
    assert plain(df.read("b.h5")) == plain(track)
    (event,) = df.track(bi2se3, "soc", (0.2, 1), occupied=18).events
    assert (event.kind, event.location, event.value) == ("touching", "Γ", pytest.approx(0.5188129))


@needs_data
def test_platinum_in_a_field():
    model = df.load(DATA / "pt/wt.in").symmetrized().with_zeeman()
    result = df.find(model.with_parameters(b=0.02), occupied=6)
    double = [point for point in result.points if point.label == "double Weyl point"]
    match(double, [(s * x, s * x, 0) for s in (1, -1) for x in (0.4298960, 0.4343065)], 1e-7)
    assert "(?)" not in repr(result) and result.symmetry.name == "4/mmm"
    level = model.table.fermi_level
    track = df.track(model, "b", (0.21, 0.26), occupied=6, energy=(level - 0.2, level))
    (event,) = (event for event in track.events if not event.dimension)
    assert event.value == pytest.approx(0.2292422) and distances([event.k], [(0.5, 0.5, 0)]) < 1e-7


@needs_data
def test_mos2_with_two_orbitals_of_opposite_sign():
    fit = df.load(DATA / "mos2/wt.in")
    own, signs = fit.table.hoppings, 1 - 2 * np.isin(np.arange(48), (1, 25))
    flipped = replace(own, amplitude=own.amplitude * signs[own.row] * signs[own.column])
    path = df.interpolate({0: fit, 1: df.Model(replace(fit.table, hoppings=flipped))})
    assert bands(path, x=0.5) == pytest.approx(bands(fit), abs=1e-11)
