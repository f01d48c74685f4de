"""Local models against the bands that they stand for."""

import re
from pathlib import Path

import numpy as np
import pytest
import zoo
from helpers import DATA, HEXAGONAL, builtin, from_blocks, needs_data, random_blocks, touchings
from scipy.linalg import eigvalsh

import diracfinder as df
from diracfinder.cli import main


def error_at(local, model, place, bands, q):
    k = place.k + q @ model.lattice.T / (2 * np.pi)
    exact = eigvalsh(model.hamiltonian(k), model.overlap(k))[list(bands)]
    return np.abs(eigvalsh(local.hamiltonian(q)) - exact).max()


@pytest.mark.parametrize("seed", range(4))
def test_a_random_weyl_point_is_right_to_second_order(seed):
    rng, overlaps = np.random.default_rng(seed), None
    if seed % 2:
        overlaps = {
            cell: 0.02 * own for cell, own in random_blocks(rng, 3, 3, axes_only=True).items()
        }
    lattice = np.eye(3) + 0.2 * rng.normal(size=(3, 3))
    model = from_blocks(lattice, random_blocks(rng, 3, 3, axes_only=True), overlaps=overlaps)
    result, q = df.find(model, max_gap=0), 1e-3 * rng.normal(size=3)
    point = touchings(result)[0]
    for order in 1, 2:
        far, near = (
            error_at(result.kp(0, order), model, point, point.bands, q / n) for n in (1, 2)
        )
        assert np.log2(far / near) == pytest.approx(order + 1, abs=0.1)
    (again,) = touchings(df.find(result.kp(0)))
    assert again.charge == point.charge and again.k == pytest.approx(0, abs=1e-10)
    assert again.velocities == pytest.approx(point.velocities)


MODELS = {
    "graphene": lambda: df.load("graphene"),
    "double-weyl": lambda: df.load("double-weyl"),
    "dirac-3d": lambda: df.load("dirac-3d"),
    "lieb": lambda: df.load("lieb"),
    "semi-Dirac": lambda: builtin("strained-graphene", t3=2),
    "a slice": lambda: df.load("nodal-ring").slice(k1=0),
    "a box": lambda: df.load("merging-kp"),
    "spin 1": lambda: zoo.spin_one(2),
    "a near miss": lambda: builtin("haldane", m=0.75),
}


@pytest.mark.parametrize("name", MODELS)
def test_searching_it_gives_the_node_back(name):
    result = df.find(MODELS[name]())
    (again,), point = df.find(result.kp(0)).points[:1], result.points[0]
    assert (again.label, again.charge, again.winding) == (point.label, point.charge, point.winding)
    assert again.gap == pytest.approx(point.gap, abs=1e-9)


@pytest.mark.parametrize("name", ["graphene", "double-weyl", "dirac-3d", "semi-Dirac"])
def test_the_printed_formula_has_the_same_bands(name):
    local = df.find(MODELS[name]()).kp(0)
    text, axes = (
        "\n".join(local.notes),
        re.findall(r"q\d is along (\(.*\))", "\n".join(local.notes)),
    )
    formula = re.sub(
        r"q([xyz123])", lambda m: "k" + "xyz"["xyz123".index(m[1]) % 3], text[text.rindex("H =") :]
    )
    Path("h.toml").write_text(f"hamiltonian = '''{formula}'''", "utf-8")
    q = np.array([0.01, 0.02, -0.03])[: local.dimension]
    turned = np.array([row[1:-1].split(",") for row in axes], float) @ q if axes else q
    printed = df.load("h.toml", box=local.box).hamiltonian(turned)
    assert eigvalsh(printed) == pytest.approx(eigvalsh(local.hamiltonian(q)), abs=1e-6)


def test_graphene_is_short():
    notes = "\n".join(df.find("graphene").kp(0).notes)
    assert "H = 0.866025 qx σx\n  + 0.866025 qy σy\nTo second order" in notes


def overlapping(t3):
    cells = (0, 0), (-1, 0), (0, -1)
    bonds = [(-t, 0, 1, cell) for t, cell in zip((t3, 1, 1), cells, strict=True)]
    return df.Model.from_hoppings(HEXAGONAL, bonds, overlaps=[(0.1, 0, 1, c) for c in cells])


@pytest.mark.parametrize(
    ("family", "bounds"),
    [(lambda t3: builtin("strained-graphene", t3=t3), (1, 3)), (overlapping, (1.5, 2))],
)
def test_an_event_keeps_its_parameter(family, bounds):
    track = df.track(family, "t3", bounds)
    track.save("t.h5")
    local, (event,) = df.read("t.h5").kp(0), track.events
    errors = [
        error_at(
            local.with_parameters(t3=2 + step),
            family(2 + step),
            event,
            (0, 1),
            step * np.array([2, 1]),
        )
        for step in (-0.01, -0.005)
    ]
    assert errors[0] < 1e-4 and np.log2(errors[0] / errors[1]) > 2.9
    (again,) = df.track(local, "t3", (1.999, 2.002)).events
    assert (again.value, again.mass) == pytest.approx((2, event.mass))


def test_the_command_prints_and_writes_it(capsys):
    df.track("strained-graphene", "t3", (1, 3)).save("t.h5")
    assert main(["kp", "t.h5", "--event", "0", "-o", "local.toml"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert re.search(r"δ = t3 - 2 Leading terms: H = \(δ \+ 0.25 q.²\) σx \+ 1.73205 q. σy", text)
    assert len(touchings(df.find(df.load("local.toml").with_parameters(t3=1.999)))) == 2
    assert main(["kp", "t.h5", "--latex"]) == 0
    latex = capsys.readouterr().out
    assert latex.isascii() and r"\sigma_x" in latex
    assert main(["kp", "t.h5", "--point", "0"]) == main(["kp", "t.h5", "--event", "7"]) == 2


@needs_data
def test_platinum():
    result = df.find(model := df.load(DATA / "pt" / "wt.in").symmetrized(), occupied=6)
    point = max(result.points, key=lambda own: own.k_cartesian[2])
    local = result.kp(point)
    below, at, above = local.hamiltonian(np.outer([-1, 0, 1], [0, 0, 1]))
    assert eigvalsh(above - below)[::2] / 2 == pytest.approx([1.105105, 4.537687], abs=1e-5)
    assert eigvalsh((above + below) / 2 - at)[::2] == pytest.approx([-12.21919, -2.75605], abs=1e-4)
    assert error_at(local, model, point, point.bands, np.array([1, 2, 3]) / 14**0.5 / 100) < 1e-5
