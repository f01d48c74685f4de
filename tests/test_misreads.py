"""Input is read as it was meant, or refused with its cause."""

import math
from pathlib import Path

import h5py
import numpy as np
import pytest
import pythtb
import samples
from helpers import HEXAGONAL, SX, SY, SZ, match, touchings
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, exp, sin

import diracfinder as df
from diracfinder.adapters.expressions import parse_expression


def formula(entry, rest=""):
    Path("h.toml").write_text(
        f'hamiltonian = [["{entry}", "sin(kx) - i*sin(ky)"], ["sin(kx) + i*sin(ky)", 0]]\n{rest}'
    )
    return df.load("h.toml")


def test_a_peaked_term_is_kept():
    peak = "((1 + cos(kx)) * (1 + cos(ky)) / 4)"
    assert np.abs(formula(f"{peak}^20").table.hoppings.cells).max() == 20
    assert np.ptp(np.linalg.eigvalsh(formula(f"{peak}^200").hamiltonian([0, 0]))) == pytest.approx(
        1
    )


@given(st.floats(2, 14), st.lists(st.floats(-3, 3), min_size=1, max_size=3), st.booleans())
def test_no_peak_is_lost_wherever_it_lies(digits, centre, is_power):
    sharpness = round(10 ** (digits + 3 * (len(centre) > 1)))

    def h(*k):
        depth = sum(1 - cos(np.subtract(k, centre)))
        peak = (1 - depth / 6) ** sharpness if is_power else exp(-sharpness * depth)
        return peak * SZ + sin(k[0]) * SX

    try:
        model = df.Model.from_function(h, np.eye(len(centre)))
    except df.InputError as error:
        assert "too sharp a peak" in str(error) and sharpness > 1000
    else:
        assert model.hamiltonian(np.divide(centre, 2 * np.pi))[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    "entry", ["cos(kx)^1000000000", "tanh(1e6 * (cos(kx - 0.7) + cos(ky - 2) - 1.9999))"]
)
def test_too_sharp_a_peak_is_refused(entry):
    with pytest.raises(df.InputError, match=r"entry \(0, 0\).*256 cells"):
        formula(entry)


@pytest.mark.parametrize(
    "entry",
    [
        lambda k: ((1 + math.cos(k)) / 2) ** 900,
        lambda k: abs(1 + exp(1j * k)) ** 2,
        lambda k: exp(cos(k)),
        lambda k: sin(k) ** 2 / (1 - cos(k)),
    ],
)
def test_functions_that_do_not_match_at_complex_k(entry):
    model = df.Model.from_function(lambda kx: entry(kx) * SZ + SX, [[1]])
    for k in 0.001, 0.3:
        assert model.hamiltonian([k])[0, 0] == pytest.approx(entry(2 * np.pi * k), abs=1e-9)


def weyl(x, y, z):
    return sin(x) * SX + sin(y) * SY + (2.5 - cos(x) - cos(y) - cos(z)) * SZ


@pytest.mark.parametrize(
    "h",
    [
        lambda kx, kz, ky: weyl(kx, ky, kz),
        lambda kz, ky, /, kx: weyl(kx, ky, kz),
        lambda kx, m=0, *, k_z, k_y: weyl(kx, k_y, k_z),
        lambda kx=0, ky=0, kz=0: weyl(kx, ky, kz),
        lambda a, b, c: weyl(a, b, c),
    ],
)
def test_components_of_k_go_by_name(h):
    result = df.find(df.Model.from_function(h, np.eye(3)))
    points = match(touchings(result), [(0, 0, 1 / 6), (0, 0, -1 / 6)], 1e-12)
    assert [point.charge for point in points] == [1, -1]


def test_a_plane_of_kx_and_kz():
    def h(kz, kx):
        return weyl(kx, 0, kz)

    match(touchings(df.find(h)), [(0, 0, 1 / 6), (0, 0, -1 / 6)], 1e-12)
    match(touchings(df.find(df.load(h, lattice=np.eye(2)))), [(0, 1 / 6), (0, -1 / 6)], 1e-12)


@pytest.mark.parametrize(
    "h", [lambda k1, k2, m=1.0: weyl(k1, k2, m), lambda kx, ky, kz=1.0: weyl(kx, ky, kz)]
)
def test_a_keyword_with_a_default_is_a_parameter(h):
    model = df.Model.from_function(h, np.eye(3)[:2])
    assert list(model.parameters.values()) == [1.0]
    assert model.hamiltonian([0, 0]) == pytest.approx(weyl(0, 0, 1))


@pytest.mark.parametrize(
    ("text", "value"),
    [("sqrt(t/(t-2))", 1j), ("(t/(t-2))^0.5", 1j), ("log(conj(-t))", 1j * np.pi), ("sqrt(-1)", 1j)],
)
def test_a_negative_number_lies_above_the_cut(text, value):
    assert parse_expression(text, ["t"])({"t": 1}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("entry", "rest", "message"),
    [
        ("2j", "[parameters]\nj = 1", r"'2j' is ambiguous.*2\*j"),
        ("0.5i", "[parameters]\ni = 1", "ambiguous"),
        ("1e70 * cos(kx)", "", "limit of 1e60"),
        ("10^400", "", "limit of 1e60"),
    ],
)
def test_unclear_formulas(entry, rest, message):
    with pytest.raises(df.InputError, match=f"h.toml, line 1.*{message}"):
        formula(entry, rest)


def test_work_that_is_too_large_is_refused_before_it_starts():
    calls = []

    def large(kx, ky):
        calls.append(kx)
        return np.eye(300) * (cos(40 * kx) + cos(40 * ky))

    with pytest.raises(df.InputError, match="limit of 50,000,000"):
        df.load(large)
    assert len(calls) < 300
    with pytest.raises(df.InputError, match="overlaps.*limit of 20,000"):
        df.Model.from_hoppings([[1]], [(1, 0, 90_000, [1])], overlaps=[(0.1, 0, 1, [0])])
    with pytest.raises(df.InputError, match="range of phi.*limit of 200"):
        df.phases("haldane", {"m": (-1, 1), "phi": (-1e6, 1e6)})


def test_from_hoppings_takes_a_fit():
    rows = [(-2.7, 0, 1, cell) for cell in ((0, 0), (-1, 0), (0, -1))]
    exact, fit = (
        df.Model.from_hoppings(HEXAGONAL, rows, [1e-6, 0], fitted=f) for f in (False, True)
    )
    assert (len(touchings(df.find(exact))), len(touchings(df.find(fit)))) == (0, 2)
    assert df.find(fit).options["gap_tol"] == 1e-4 and fit.table.energy_unit == "eV"


def test_an_orbital_may_have_any_norm():
    overlaps = [(0.985, 0, 0, [0]), (1.014, 1, 1, [0]), (0.1, 0, 1, [0])]
    model = df.Model.from_hoppings([[1]], [(1, 0, 1, [1])], overlaps=overlaps)
    assert model.overlap([0.2]) == pytest.approx(np.array([[0.985, 0.1], [0.1, 1.014]]))
    with pytest.raises(df.InputError, match="real and positive"):
        df.Model.from_hoppings([[1]], [(1, 0, 1, [1])], overlaps=[(-1, 0, 0, [0])])


def test_an_exact_model_is_not_called_a_fit():
    def bilayer(t3=1.0, m=1e-5):
        rows = [(t3, 0, 1, (0, 0)), (1.0001, 0, 1, (-1, 0)), (1, 0, 1, (0, -1))]
        return df.Model.from_hoppings(HEXAGONAL, rows, [m, -m])

    for outcome in df.find(bilayer()), df.track(bilayer, "m", (1e-6, 1e-5)):
        assert len(outcome.warnings) <= 1 and "Wannier" not in repr(outcome)


@pytest.mark.parametrize(
    ("file", "content", "name"),
    [
        ("run/data-HR-sparse_SPIN0.csr", "STEP: 0\nMatrix Dimension of H(R): 2\n", "ABACUS"),
        ("run/+hamdata", "RTG:\nF\nlattice_vectors:\n 1 0 0\nnwan:\n 2\n", "FPLO"),
    ],
)
def test_other_formats_are_named(file, content, name):
    Path("run").mkdir()
    Path(file).write_text(content)
    h5py.File("other.h5", "w").close()
    for source, kind in (file, name), ("run", name), ("other.h5", "HDF5"):
        with pytest.raises(df.InputError, match=f"{kind}.*from_hoppings"):
            df.load(source)


def test_sisl_knows_no_fermi_level_and_an_old_hsx_no_cell():
    sisl = pytest.importorskip("sisl")
    from scipy.io import FortranFile

    source = sisl.Hamiltonian(sisl.geom.graphene().tile(3, 0).tile(3, 1))
    source.construct([(0.1, 1.5), (-4, -2.7)])
    assert [point.energy for point in touchings(df.find(source))] == [pytest.approx(-4)]
    with FortranFile("old.HSX", "w") as file:  # Siesta 4 begins with four sizes, and no version
        file.write_record(np.array([2, 18, 1, 36], np.int32))
    with pytest.raises(df.InputError, match="old.HSX.*no cell and no Fermi level"):
        df.load("old.HSX")


def test_an_hr_dat_is_in_ev_and_angstrom():
    units = 'energy_unit = "meV"\nlength_unit = "nm"\nfermi_level = 30\n'
    Path("a.toml").write_text(units + samples.TOML)
    model = df.load("a.toml")
    model.save("a_hr.dat")
    again = df.load("a_hr.dat")
    assert again.hamiltonian([0.1, 0.2, 0]) == pytest.approx(model.hamiltonian([0.1, 0.2]) / 1000)
    assert again.lattice[:2, :2] == pytest.approx(10 * model.lattice)
    assert again.table.fermi_level == pytest.approx(0.03)


def test_pythtb_reads_what_is_written():
    model = df.Model.from_hoppings(np.eye(3), [(1, 0, 1, (1, 0, 0)), (0.5j, 1, 1, (0, 1, 1))])
    model.save("a_hr.dat")
    theirs = df.load((getattr(pythtb, "W90", None) or pythtb.w90)(".", "a").model())
    assert theirs.hamiltonian([0.1, 0.2, 0.3]) == pytest.approx(model.hamiltonian([0.1, 0.2, 0.3]))
    assert df.load("a_hr.dat").table.orbitals is None


@pytest.mark.parametrize(
    ("rows", "keywords", "owners"),
    [
        ("C_1: fz(x2-y2);fxyz,fx(x2-3y2);s\nC_2: p", "", [0] * 4 + [1] * 3),
        ("C_2: s(u)\nC_1: p:z=0,0,1(d)[0,0,1]\nC_2: sp3-1", "spinors = true", [1, 0, 0, 0, 1, 1]),
        ("C_1: l=1,mr=1,2 (u,d)\nf=0.5,0.5,0.5: s;s", "spinors = .true.", [0, 0, 0, 0, 1, 1]),
        ("C_1: p\nC_2: d", "select_projections = 8, 1-2", [1, 0, 0]),
        ("C_1: s\nC_2: s", "spinors : T\nselect_projections 2 3 4", [0, 1, 1]),
        ("C_1: s\nc=0.5,0,0: s\nf=0.25,0,0: pz", "", [0, 2, 2]),
    ],
)
def test_projections_follow_wannier90(rows, keywords, owners):
    hoppings = [(1 + n, n, n, (1, 0, 0)) for n in range(len(owners))]
    df.Model.from_hoppings(None, hoppings).save("a_hr.dat")
    atoms = "begin atoms_frac\nC_1 0 0 0\nC_2 0.5 0.5 0.5\nend atoms_frac"
    projections = f"begin projections\n{rows}\nend projections"
    Path("a.win").write_text("\n".join([samples.WIN, atoms, projections, keywords, ""]))
    df.load("a.win").save("b_hr.dat")
    for table in df.load("a.win").table, df.load("b_hr.dat").table:
        assert table.projections.tolist() == owners
        assert table.elements[:2] == ("C_1", "C_2") and table.species[0] == table.species[1]
