"""What real fits bring with them, each on a small model that needs no data."""

from pathlib import Path

import numpy as np
import pytest
import samples
from helpers import (
    HEXAGONAL,
    I2,
    SX,
    SY,
    SZ,
    VALLEYS,
    as_fit,
    blocks_of,
    builtin,
    from_blocks,
    from_function,
    match,
    random_unitary,
    touchings,
    with_noise,
    with_spin,
)
from numpy import cos, exp, sin
from scipy.linalg import block_diag

import diracfinder as df

SITES = np.array([[1, 1], [2, 2]]) / 3


def noisy_kane_mele(order, cell):
    """Spinful graphene with weak noise, and with its second atom's orbitals in another cell."""

    def h(x, y):
        bond = (1 + exp(-1j * x) + exp(-1j * y)) * exp(1j * np.dot(cell, (x, y)))
        twist = 0.1 * (sin(x) - sin(y) - sin(x - y))
        whole = np.kron([[0, bond], [np.conj(bond), 0]], I2) + twist * np.kron(SZ, SZ)
        return whole[np.ix_(order, order)]

    clean, rng = blocks_of(lambda k: h(*2 * np.pi * k), 2, 2), np.random.default_rng(0)
    return from_blocks(
        HEXAGONAL, {r: t + 2e-4 * rng.normal(size=t.shape) * t.any() for r, t in clean.items()}
    )


@pytest.mark.parametrize("cell", [(0, 0), (1, 0)])
@pytest.mark.parametrize(
    ("order", "origin"), [([0, 1, 2, 3], "spins interleaved"), ([0, 2, 1, 3], "all spins up first")]
)
def test_sites_come_from_projections_in_either_order_of_the_spins(order, origin, cell):
    facts = {"atoms": SITES, "species": np.zeros(2, int), "projections": np.arange(2)}
    fit = as_fit(noisy_kane_mele(order, cell), **facts)
    model = fit.symmetrized()
    assert origin in model.notes[-1] and "group 6mm" in model.notes[-1]
    k = np.random.default_rng(0).random((20, 2))
    k = np.array([k, k @ [[1, 1], [-1, 0]]])  # and turned by 60°
    before, after = (np.linalg.eigvalsh(own.hamiltonian(k)) for own in (fit, model))
    assert np.ptp(before, axis=0).max() > 1e-4 > 1e-12 > np.ptp(after, axis=0).max()
    assert after == pytest.approx(before, abs=5e-3)


def test_sites_come_from_the_atoms_nearest_the_centres():
    centres = SITES + [[0.06, -0.02], [1.01, 0.05]]
    facts = {"atoms": SITES, "species": np.zeros(2, int), "orbitals": centres}
    model = as_fit(
        with_noise(builtin("graphene"), np.random.default_rng(0), 3e-4), **facts
    ).symmetrized()
    assert "the atoms nearest the centres" in model.notes[-1]
    match(touchings(df.find(model)), VALLEYS, 1e-10)


def test_pairs_that_noise_has_split_are_not_searched_between():
    fit = as_fit(with_noise(with_spin(builtin("haldane")), np.random.default_rng(0), 1e-3))
    result = df.find(fit)
    assert result.options["occupied"] == (2,)
    assert any("nearly double" in warning for warning in result.warnings)
    with pytest.raises(df.InputError, match="If the small splitting is real"):
        df.find(fit, occupied=1)


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("x.win", samples.WIN + "begin atoms_cart\nang\nC 1 0 0\nN 0 1.5 1\nend atoms_cart\n"),
        ("x.win", samples.WIN + "begin atoms_frac\nC 0.5 0 0\nN 0 0.5 0.25\nend atoms_frac\n"),
        ("wt.in", samples.WT_IN + "ATOM_POSITIONS\n2\nCartesian\nC 1 0 0\nN 0 1.5 1\n"),
        ("wt.in", samples.WT_IN + "ATOM_POSITIONS\n2\nDirect\nC 0.5 0 0\nN 0 0.5 0.25\n"),
    ],
)
def test_atoms_and_their_orbitals(file, text):
    orbitals = "begin projections\nN: s\nC: pz\nend projections\n", "PROJECTORS\n1 1\nC pz\nN s\n"
    Path("x_hr.dat").write_text(samples.hr_dat(samples.chain_blocks(3)))
    Path(file).write_text(text + orbitals[file == "wt.in"])
    table = df.load(file).table
    assert table.atoms == pytest.approx(np.array([[0.5, 0, 0], [0, 0.5, 0.25]]))
    assert (table.elements, table.species[0] != table.species[1]) == (("C", "N"), True)
    assert table.projections.tolist() == ([0, 1] if file == "wt.in" else [1, 0])


def test_the_position_matrix_of_a_tb_file_gives_the_centres():
    blocks, centres = samples.chain_blocks(3), np.array([[1, 0, 0], [0, 1.5, 1]])
    rows = []
    for cell in blocks:
        rows += ["", " ".join(map(str, cell))]
        for j, i in np.ndindex(2, 2):
            place = centres[i] * (i == j and not any(cell))
            rows.append(f"{i + 1} {j + 1} " + " ".join(f"{r} 0.0" for r in place))
    Path("x_tb.dat").write_text(samples.tb_dat(blocks) + "\n".join(rows) + "\n")
    assert df.load("x_tb.dat").table.orbitals == pytest.approx(centres / [2, 3, 4])


def among_many(h, dimension, count=16):
    """With far bands, in a random basis: as many orbitals as take the solvers of a material."""
    basis, far = random_unitary(np.random.default_rng(0), count + 2), np.linspace(8, 20, count // 2)
    rest = np.diag(np.r_[-far, far])
    return from_function(lambda *k: basis @ block_diag(h(*k), rest) @ basis.conj().T, dimension)


def test_the_charge_of_a_double_point_among_many_orbitals():
    def h(x, y, z):
        return (cos(x) - cos(y)) * SX + sin(x) * sin(y) * SY + (2 - cos(x) - cos(y) - cos(z)) * SZ

    places = [(0, 0, 0.25), (0, 0, -0.25)]
    small = match(touchings(df.find(from_function(h, 3))), places, 1e-7)
    large = match(touchings(df.find(among_many(h, 3), occupied=9)), places, 1e-7)
    assert [p.charge for p in large] == [p.charge for p in small] in ([2, -2], [-2, 2])


def test_a_caution_names_the_band_that_a_larger_tolerance_would_add():
    def h(x, y):
        return block_diag(
            sin(x) * SX + (sin(y) + 2 - cos(x) - cos(y)) * SY, [[5e-4 + 9 * (2 - cos(x) - cos(y))]]
        )

    point = min(
        touchings(df.find(from_function(h, 2), occupied=1, gap_tol=1e-4)),
        key=lambda p: np.abs(p.k).max(),
    )
    assert np.abs(point.k).max() < 1e-9 and "near another band" in point.caution


def test_a_caution_says_when_a_smaller_tolerance_would_part_a_point():
    def h(x, y):
        return (cos(x) - 1 + 3e-5) * SX + sin(y) * SY + 2 * (1 - cos(y)) * SZ

    (point,) = touchings(df.find(from_function(h, 2), gap_tol=1e-4))
    assert point.kind == "degenerate" and "cones" in point.caution
    assert len(touchings(df.find(from_function(h, 2), gap_tol=1e-8))) == 2


def test_the_bands_of_a_fit_are_drawn_round_its_fermi_level():
    fit = as_fit(
        among_many(lambda x, y: sin(x) * SX + sin(y) * SY, 2), fermi_level=0.2, energy_unit="eV"
    )
    ax = df.plot.bands(df.find(fit))
    low, high = ax.get_ylim()
    assert -12 < low < 0 < 0.2 < high < 12  # of a spectrum from -20 to 20
    assert any(np.array_equal(line.get_ydata(), [0.2, 0.2]) for line in ax.lines)
