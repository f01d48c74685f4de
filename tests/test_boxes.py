"""Polynomials in a box, against closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SX, SY, SZ, touchings
from numpy import cos, exp

import diracfinder as df
from diracfinder.cli import main

SQUARE = {"kx": (-2, 2), "ky": (-2, 2)}
CUBE = dict.fromkeys(("kx", "ky", "kz"), (-1, 1))


def boxed(function, box=SQUARE):
    return df.Model.from_function(function, box=box)


def chiral(entry):
    return [[0, entry], [np.conj(entry), 0]]


def places(points):
    return np.array(sorted(np.round([p.k for p in points], 9).tolist()))


def ring(kx, ky, kz, r=0.5, c=0.0):
    return ((kx - c) ** 2 + ky**2 - r) * SZ + kz * SX


def test_the_merging_model():
    result = df.find("merging-kp", certify=True)
    assert places(result.points) == pytest.approx(np.array([[-1, 0], [1, 0]]), abs=1e-13)
    assert result.points[0].velocities == pytest.approx([1, 1]) and result.certificate.complete
    track = df.track("merging-kp", "Delta", (-3, 1))
    (event,) = track.events
    assert (event.kind, event.value, event.mass) == ("annihilation", 0, pytest.approx(1))
    assert event.velocities == pytest.approx([1]) and not track.warnings
    for branch in track.branches:
        assert (branch.values[0], abs(branch.k[0, 0])) == pytest.approx((-2, 2))
        assert branch.start_reason == "wall of the box"
    assert [interval.points for interval in track.intervals] == [0, 2, 0]


def test_trigonal_warping():
    model = boxed(lambda kx, ky, w=0.0: chiral((kx - 1j * ky) ** 2 + kx + 1j * ky + w))
    nodes = [[-1, 0], [0, 0], [0.5, -(0.75**0.5)], [0.5, 0.75**0.5]]
    assert places(touchings(df.find(model))) == pytest.approx(np.array(nodes), abs=1e-9)
    track = df.track(model, "w", (-1, 0.5))
    found = [[event.value, *event.k] for event in track.events]
    assert np.array(found) == pytest.approx(np.array([[-0.75, 0.5, 0], [0.25, -0.5, 0]]), abs=1e-7)
    assert not track.warnings


def random_nodes(seed):
    """A model with known nodes in and round a box of any size and place, and those inside."""
    rng, size = np.random.default_rng(seed), 2 + seed % 2
    half = 10 ** rng.uniform(-2.5, 1) * rng.uniform(0.5, 1, size)
    centre, nodes = rng.normal(size=size) * half * 2, rng.uniform(-1.3, 1.3, (4, size))
    nodes[1] = nodes[0] + 10 ** rng.uniform(-3, -1) * rng.normal(size=size)
    nodes[:, 2:] = nodes[:, :1] * (lean := rng.uniform(-0.9, 0.9))
    signs = rng.choice([-1, 1], 4)
    turn = np.linalg.qr(rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))[0]

    def h(kx, ky, kz=0):
        s = (np.array([kx, ky, kz][:size]) - centre) / half
        x, y, z = (s - nodes)[:, 0], (s - nodes)[:, 1] * signs, (s[2:] - lean * s[0]).sum()
        matrix = np.diag([z, -z, 300 + s[0]]).astype(complex)
        matrix[1, 0], matrix[0, 1] = (x + 1j * y).prod(), (x - 1j * y).prod()
        return turn @ matrix @ turn.conj().T

    inside = np.abs(nodes).max(axis=1) < 1
    sides = zip(("kx", "ky", "kz"), centre, half, strict=False)
    model = boxed(h, {name: (middle - w, middle + w) for name, middle, w in sides})
    return model, centre + nodes[inside] * half, signs[inside], half


@pytest.mark.parametrize("seed", range(6))
def test_random_nodes_in_any_box(seed):
    model, nodes, signs, half = random_nodes(seed)
    points = touchings(df.find(model, occupied=1))
    assert len(points) == len(nodes)
    for node, sign in zip(nodes, signs, strict=True):
        (point,) = [p for p in points if np.abs((p.k - node) / half).max() < 1e-7]
        assert point.charge == (sign if len(half) == 3 else None)
        assert (point.k_cartesian == point.k).all()


def test_a_lone_charge_and_a_near_miss():
    result = df.find(boxed(lambda kx, ky, kz: kx * SX + ky * SY + kz * SZ, CUBE), certify=True)
    assert result.summary == "1 Weyl point (net charge +1)" and not result.warnings
    (miss,) = df.find(boxed(lambda kx, ky: (kx - 1) * SX + ky * SY + 0.01 * SZ)).points
    assert (miss.kind, miss.gap, *miss.k) == pytest.approx(("avoided", 0.02, 1, 0))
    assert not df.find(boxed(lambda kx, ky: (kx - 2.01) * SX + ky * SY)).points


@pytest.mark.parametrize(("r", "arcs"), [(0.5, 1), (1.01, 4), (1.9, 4), (2.05, 0)])
def test_lines_end_on_the_walls(r, arcs):
    result = df.find(boxed(ring, CUBE).with_parameters(r=r), certify=True)
    assert len(result.manifolds) == arcs and result.certificate.complete and not result.points
    for line in result.manifolds:
        assert (line.k**2).sum(axis=1) == pytest.approx(r, abs=1e-12)
        assert line.closed == (r < 1) and np.abs(line.k).max() < 1 + 1e-12
        assert line.closed or np.abs(line.k[[0, -1]]).max(axis=1) == pytest.approx(1)


def test_a_line_in_a_wall_a_slice_and_a_surface():
    (line,) = df.find(boxed(ring, CUBE | {"kz": (0, 1)})).manifolds
    assert line.closed
    points = df.find(boxed(ring, CUBE).slice(ky=0.5)).points
    assert places(points) == pytest.approx(np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0]]))
    (sheet,) = df.find(boxed(lambda kx, ky, kz: (kx + ky * kz) * SZ, CUBE)).manifolds
    assert sheet.dimension == 2 and np.abs(sheet.k).max() <= 1 + 1e-8


def test_the_proof_finds_what_a_coarse_search_lacks():
    model = boxed(lambda kx, ky: chiral(np.prod(kx + 1j * ky - np.array([1.99, -1.5j, 0, 0.01]))))
    result = df.find(model, grid=4, certify=True)
    assert len(touchings(result)) == 4 and result.certificate.complete


def test_a_point_that_passes_through_between_two_searches():
    model = boxed(lambda kx, ky, p=0.0: (kx - 100 * p) * SX + (ky - 1) * SY)
    (branch,) = df.track(model, "p", (-0.53, 0.7)).branches
    assert branch.values[[0, -1]] == pytest.approx([-0.02, 0.02])


def test_a_ring_that_grows_out_of_the_box():
    track = df.track(boxed(ring, CUBE), "r", (-0.5, 2.5))
    assert [(event.kind, event.value) for event in track.events] == [("creation", 0)]
    assert [part.lines for part in track.intervals] == [0, 1, None, 4, None, 0]
    for part, value in zip(track.intervals[2::2], (1, 2), strict=True):
        assert part.values[0] < value < part.values[1] < part.values[0] + 0.004
    assert not track.warnings


def test_a_diagram_with_walls():
    diagram = df.phases("merging-kp", {"Delta": (-3, 1), "m": (0.5, 2)})
    assert [boundary.kind for boundary in diagram.boundaries] == ["merging"]
    assert not diagram.warnings
    for delta, m in np.random.default_rng(0).uniform([-3, 0.5], [1, 2], (50, 2)):
        assert diagram.at(Delta=delta, m=m).points == 2 * (-2 < delta * m < 0)


def test_a_diagram_of_a_ring_with_walls():
    diagram = df.phases(boxed(ring, CUBE), {"r": (0.1, 0.9), "c": (0.1, 1.5)})
    assert not diagram.boundaries and not diagram.warnings
    assert diagram.at(r=0.2, c=1.49).summary == "no touchings"
    assert diagram.at(r=0.3, c=1.49).summary == "1 nodal line"


def test_every_source_and_writer_gives_the_same_polynomial():
    def h(kx, kz, m=2.0):
        return (m * kx**3 - kz) * SX + kx * kz * SY + 7 * np.eye(2)

    box = {"kx": (0.3, 0.31), "kz": (-4, 9)}
    Path("h.toml").write_text('hamiltonian = "(2kx³ - kz) σx + kx kz σy + 7"', "utf-8")
    models = [boxed(h, box), df.load("h.toml", box=box), df.load(boxed(h, CUBE), box=box)]
    models[0].save("saved.toml")
    models += [df.load("saved.toml"), df.load(df.Model(boxed(h, CUBE).table), box=box)]
    for model in models:
        assert model.box == box and model.lattice is None
        assert model.hamiltonian([0.301, 0, 2]) == pytest.approx(h(0.301, 2), abs=1e-13)
        assert model.derivative([0.301, 0, 2])[0] == pytest.approx(6 * 0.301**2 * SX + 2 * SY)


def test_a_sympy_matrix():
    sympy = pytest.importorskip("sympy")
    model = df.load(sympy.Matrix(sympy.sympify([["k**2 - 2", 0], [0, "k"]])), box={"k": (0, 3)})
    assert [point.k[0] for point in df.find(model).points] == pytest.approx([2])


def test_the_command_takes_a_box(capsys):
    assert main(["find", "merging-kp", "--box", "kx=0:3", "--box", "ky=-1:1", "--no-plot"]) == 0
    assert "1 Dirac point\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    "entry",
    [
        lambda k: cos(k),
        lambda k: k**13,
        lambda k: abs(k - 3),
        lambda k: 1 / (k - 5),
        lambda k: k + exp(-1e12 * (k - 0.003) ** 2),
    ],
)
def test_what_is_no_polynomial_is_refused(entry):
    with pytest.raises(df.InputError, match="no polynomial.*12"):
        boxed(lambda kx: entry(kx) * SZ, {"kx": (0, 0.01)})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: boxed(ring), "takes kz, which the box leaves out"),
        (lambda: boxed(ring, {"k1": (0, 1)}), "k1"),
        (lambda: boxed(ring, CUBE | {"kx": (1, 0)}), "low first"),
        (lambda: df.load("graphene", box=SQUARE), "is periodic"),
        (lambda: df.load("merging-kp", box=SQUARE, lattice=np.eye(2)), "not both"),
        (lambda: df.load("merging-kp").slice(kx=3), "outside the box"),
        (lambda: df.load("merging-kp").symmetrized(), "polynomial in a box"),
        (lambda: df.load("merging-kp").with_zeeman(), "polynomial in a box"),
        (lambda: df.load("merging-kp").save("a_hr.dat"), "toml"),
    ],
)
def test_bad_boxes(call, cause):
    with pytest.raises(df.InputError, match=cause):
        call()


@pytest.mark.thorough
def test_the_moire_model():
    model = runpy.run_path(str(ROOT / "models" / "moire.py"))["bilayer"]
    (cone, _) = touchings(df.find(model, occupied=96))
    assert model.size == 192 and cone.velocities == pytest.approx([0.146951] * 2, abs=1e-6)
    points = touchings(df.find(model.with_parameters(beta=0.12), occupied=96))
    assert places(points) == pytest.approx(
        np.array([[-0.093477, -0.5], [0.093477, -0.5]]), abs=1e-6
    )
