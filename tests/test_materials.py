"""Real materials, against values from separate searches and from Wannier90 itself."""

import numpy as np
import pytest
from helpers import DATA, distances, match, needs_data, touchings

import diracfinder as df

pytestmark = needs_data
MOIRE_VALLEYS = [(1 / 3, 1 / 3, 0), (-1 / 3, -1 / 3, 0)]


def table(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    return np.genfromtxt(lines, delimiter=",", names=True)


def positions(rows):
    return np.column_stack([rows["k1"], rows["k2"], rows["k3"]])


def test_hand_typed_weyl_model():
    points = match(touchings(df.find(DATA / "weyl/wt.in")), [(0, 0, 1 / 6), (0, 0, -1 / 6)], 1e-12)
    assert [point.charge for point in points] == [-1, 1]


def test_graphene_in_a_plane():
    result = df.find(df.load(DATA / "graphene/Graphene_hr.dat").slice(k3=0))
    k = np.array([0.3332647764, 0.3332983868, 0])
    for point in match(result.points, [k, -k], 1e-9):
        assert point.kind == "dirac"
        assert point.energy == pytest.approx(-1.2607257388, abs=1e-9)
        assert point.velocities == pytest.approx([5.49534, 5.47691], abs=1e-5)


def test_graphene_in_the_whole_zone():
    result = df.find(DATA / "graphene/Graphene_hr.dat")
    assert result.summary == "2 nodal lines"
    assert all(np.ptp(line.k[:, 2]) == pytest.approx(1) for line in result.manifolds)
    assert any("--plane k3=0" in warning for warning in result.warnings)


def test_zrte(zrte):
    expected = table(DATA / "zrte/weyl_points.csv")
    points = match(touchings(zrte), positions(expected), 1e-9)
    assert [point.charge for point in points] == expected["charge"].tolist()
    for point in points:
        assert point.velocities == pytest.approx([2.36, 1.70, 0.41], abs=0.01)
    assert [line.closed for line in zrte.manifolds] == [False, False]
    for line in zrte.manifolds:
        assert np.abs(line.k[:, :2]).max() < 1e-3
        assert np.sort(np.abs(line.k[[0, -1], 2])) == pytest.approx([0.284, 0.332], abs=0.005)
    assert zrte.summary.startswith("12 Weyl points (net charge 0), 2 nodal lines")
    assert zrte.diagonalizations <= 20_000


def test_zrte_with_a_tolerance_below_its_noise():
    """The gap on the axis is then open, and each line parts into two strands beside it."""
    model = df.load(DATA / "zrte/wannier90_hr.dat.gz")
    result = df.find(model, occupied=8, gap_tol=3e-5)
    match(touchings(result), positions(table(DATA / "zrte/weyl_points.csv")), 1e-9)
    assert sorted(np.sign(line.k[0, 2]) for line in result.manifolds) == [-1, -1, 1, 1]
    for line in result.manifolds:
        energies = np.linalg.eigvalsh(model.hamiltonian(line.k))
        assert (energies[:, 8] - energies[:, 7]).max() <= 3e-5
        assert np.abs(line.k[:, :2]).max() < 5e-3
    assert any("Not firm" in warning for warning in result.warnings)
    assert result.diagonalizations <= 20_000


def test_zrsis(zrsis):
    samples = np.vstack([line.k for line in zrsis.manifolds])
    expected = positions(table(DATA / "zrsis/line_samples.csv"))
    assert distances(expected, samples).min(axis=1).max() < 0.01
    assert {line.dimension for line in zrsis.manifolds} == {1}
    assert not touchings(zrsis)


@pytest.mark.parametrize("occupied", [10, 11])
def test_a_quadratic_line_goes_on_through_a_crossing_to_its_triple_points(zrsis, occupied):
    result = df.find(zrsis.model, occupied=occupied)
    triple = [junction.k for junction in result.junctions if junction.label == "triple point"]
    (line,) = [line for line in result.manifolds if line.label == "quadratic nodal line"]
    energies = np.linalg.eigvalsh(result.model.hamiltonian(np.array(triple)))
    assert len(triple) == 2 and np.ptp(energies[:, 9:12], axis=1).max() < 1e-9
    assert distances(triple, line.k[[0, -1]]).min(axis=1).max() < 1e-9


def test_mos2():
    result = df.find(DATA / "mos2/wannier90_hr.dat.gz", occupied=28)
    points = match(result.points, [(0.085755, 0.000967, 0), (-0.085765, -0.001072, 0)], 2e-6)
    assert [point.kind for point in points] == ["avoided"] * 2
    assert [point.gap for point in points] == pytest.approx([0.04740976, 0.04749101], abs=1e-8)


@pytest.mark.parametrize("gap_tol", [None, 1e-3])
def test_twisted_bilayer(gap_tol):
    result = df.find(DATA / "tbg-244/wt.in", occupied=122, gap_tol=gap_tol)
    for point in match(result.points, MOIRE_VALLEYS, 1e-3):
        assert (point.kind, point.bands) == ("dirac", (120, 121, 122, 123))


@pytest.mark.slow
def test_large_twisted_bilayer():
    result = df.find(DATA / "tbg-2188/wt.in", energy=(-0.05, 0.05))
    for point in match(result.points, MOIRE_VALLEYS, 1e-3):
        assert (point.kind, point.bands) == ("dirac", (1092, 1093, 1094, 1095))
        assert point.energy == pytest.approx(0.0025, abs=1e-4)


@pytest.mark.slow
def test_zrte_is_proved():
    result = df.find(DATA / "zrte/wt.in", certify=True)
    assert result.certificate.complete
    assert len(touchings(result)) == 12


@pytest.mark.parametrize("name", ["silicon_hr.dat", "silicon_tb.dat", "silicon.win"])
def test_silicon_has_the_bands_of_wannier90(name):
    model = df.load(DATA / "silicon" / name)
    k = np.loadtxt(DATA / "silicon/silicon_band.kpt", skiprows=1)[:, :3]
    expected = np.loadtxt(DATA / "silicon/silicon_band.dat")[:, 1].reshape(8, -1).T
    assert np.linalg.eigvalsh(model.hamiltonian(k)) == pytest.approx(expected, abs=5e-5)
    assert "silicon_wsvec.dat" in model.notes[0]


@pytest.mark.parametrize(
    ("folder", "size"),
    [("bhz", 4), ("graphene", 2), ("mos2", 48), ("silicon", 8), ("tbg-2188", 2188)]
    + [("tbg-244", 244), ("weyl", 2), ("zrsis", 24), ("zrte", 24)],
)
def test_every_folder_loads(folder, size):
    files = [*(DATA / folder).glob("*_hr.dat*"), *(DATA / folder).glob("wt.in")]
    models = [df.load(file) for file in files]
    assert {model.size for model in models} == {size}
    matrices = [model.hamiltonian([0.1, 0.2, 0.3]) for model in models]
    assert np.array_equal(matrices[0], matrices[-1])


def test_mos2_keeps_the_minima_that_lie_along_a_valley_from_others():
    result = df.find(DATA / "mos2" / "wannier90_hr.dat.gz")
    found = [point.k for point in result.points if point.occupied == 26]
    assert distances([[0.5, 0.21715, 0], [0.5, -0.21715, 0]], found).min(axis=1).max() < 1e-3


@pytest.fixture(scope="module")
def noisy_gap():
    return df.find(DATA / "zrte/wannier90_hr.dat.gz", occupied=9)


def test_images_of_soft_cones_are_solved_to_rounding(noisy_gap):
    k = [point.k for point in noisy_gap.points if point.kind == "dirac"]
    energies = np.linalg.eigvalsh(noisy_gap.model.hamiltonian(np.array(k)))
    assert len(k) >= 24 and (energies[:, 9] - energies[:, 8]).max() < 1e-12


def test_a_cone_is_solved_to_its_tip_however_wide_its_blur():
    result = df.find(DATA / "silicon/silicon_hr.dat", occupied=3)
    k = [p.k for p in result.points if p.kind == "dirac" and p.multiplicity == 2]
    energies = np.linalg.eigvalsh(result.model.hamiltonian(np.array(k)))
    assert len(k) >= 24 and (energies[:, 3] - energies[:, 2]).max() < 1e-11


def test_a_blurred_line_is_traced_wherever_its_gap_is_closed(noisy_gap):
    axis = np.outer(np.arange(100) / 100, [0, 0, 1])
    gaps = np.diff(np.linalg.eigvalsh(noisy_gap.model.hamiltonian(axis)))[:, 8]
    closed, samples = axis[gaps < 1e-4], np.vstack([line.k for line in noisy_gap.manifolds])
    assert len(closed) > 60 and distances(closed, samples).min(axis=1).max() < 0.015


def test_a_line_that_runs_into_a_noisy_tube_does_not_crawl_along_it(noisy_gap):
    for line in noisy_gap.manifolds:
        extent = np.linalg.norm(np.diff(line.k, axis=0), axis=1).sum()
        assert len(line.k) < 50 + extent / 2e-3
