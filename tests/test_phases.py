"""Phase diagrams against closed forms, and against searches at random places."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import HEXAGONAL, builtin, chern_number, from_blocks, random_blocks, touchings

import diracfinder as df
from diracfinder.cli import main
from diracfinder.results.export import plain


def honeycomb(t1, t2):
    return df.Model.from_hoppings(
        HEXAGONAL, [(t1, 0, 1, (0, 0)), (t2, 0, 1, (-1, 0)), (1, 0, 1, (0, -1))]
    )


@pytest.fixture(scope="module")
def haldane():
    return df.phases("haldane", {"m": (-1, 1), "phi": (-3, 3)})


def test_the_honeycomb():
    diagram = df.phases(honeycomb, {"t1": (0.1, 2.5), "t2": (0.1, 2.5)})
    assert sorted((r.points, r.chern) for r in diagram.regions) == [(0, 0)] * 3 + [(2, None)]
    assert (len(diagram.boundaries), diagram.warnings) == (3, ())
    for boundary in diagram.boundaries:
        t1, t2 = boundary.values.T
        assert min(np.abs(line - 1).max() for line in (t1 + t2, t1 - t2, t2 - t1)) < 1e-9
        assert np.isin(boundary.values[[0, -1]], (0.1, 2.5)).any(axis=1).all()
    for t1, t2 in np.random.default_rng(0).uniform(0.1, 2.5, (200, 2)):
        assert diagram.at(t1=t1, t2=t2).points == 2 * (abs(t1 - t2) < 1 < t1 + t2)


def test_haldane(haldane):
    assert [boundary.kind for boundary in haldane.boundaries] == ["touching"] * 2
    for m, phi in (boundary.values.T for boundary in haldane.boundaries):
        assert np.abs(m) == pytest.approx(3 * np.sqrt(3) * 0.15 * np.abs(np.sin(phi)), abs=1e-9)
    assert sorted(region.chern for region in haldane.regions) == [-1, 0, 0, 1]
    for region in haldane.regions:
        assert region.chern == chern_number(
            builtin("haldane", m=region.values[0], phi=region.values[1])
        )


def test_files_and_figures(haldane, capsys):
    haldane.save("a.h5")
    again = df.read("a.h5")
    assert plain(again) == plain(haldane)
    assert again.at(m=0, phi=1).chern == haldane.at(m=0, phi=1).chern != 0
    assert sorted(text.get_text()[-2:] for text in df.plot.phases(again).texts) == sorted(
        ["+1", "−1", "\xa00", "\xa00"]
    )
    assert main(["show", "a.h5", "--json"]) == main(["show", "a.h5", "--csv"]) == 0
    document, header, *_ = capsys.readouterr().out.splitlines()
    assert (len(json.loads(document)["regions"]), header.split(",")[3:5]) == (4, ["m", "phi"])


def test_a_small_island_is_a_closed_loop():
    def family(a, b):
        return builtin("merging", p=0.5 + 0.03**2 - (a - 0.37) ** 2 - (b - 0.61) ** 2)

    diagram = df.phases(family, {"a": (0.1, 0.7), "b": (0.3, 0.9)})
    (loop,) = diagram.boundaries
    assert np.hypot(*(loop.values - [0.37, 0.61]).T) == pytest.approx(0.03, abs=1e-9)
    assert [diagram.at(a=a, b=0.61).points for a in (0.37, 0.45)] == [2, 0]


def test_a_cusp():
    """Three Dirac points lie where sin³x - a sin x = b, between the folds 27 b² = 4 a³."""

    def hamiltonian(kx, ky, a=0.0, b=0.0):
        bond = np.sin(kx) ** 3 - a * np.sin(kx) - b + 1j * np.sin(ky) + 3 * (1 - np.cos(ky))
        return [[0, bond], [np.conj(bond), 0]]

    diagram = df.phases(hamiltonian, {"a": (-0.2, 0.4), "b": (-0.15, 0.15)})
    a, b = np.vstack([boundary.values for boundary in diagram.boundaries]).T
    assert 27 * b**2 == pytest.approx(4 * a**3, abs=1e-9)
    assert sorted(region.points for region in diagram.regions) == [2, 6]


def test_one_dimension_on_an_executor_with_a_checkpoint():
    def chain(v, w):
        return df.Model.from_hoppings([[1]], [(v, 0, 1, [0]), (w, 1, 0, [1])])

    with ThreadPoolExecutor(2) as pool:
        diagram = df.phases(chain, {"v": (0.2, 1), "w": (0.3, 2)}, executor=pool, checkpoint="a.db")
    (boundary,) = diagram.boundaries
    assert boundary.values[:, 0] == pytest.approx(boundary.values[:, 1], abs=1e-9)
    assert [region.chern for region in diagram.regions] == [None, None]


def test_three_dimensions_on_the_command_line(capsys):
    assert main(["phases", "weyl", "--vary", "m=2:4", "--vary", "w=0:1"]) == 0
    assert "2 regions, 1 boundary" in capsys.readouterr().out
    assert df.read("weyl-phases.h5").boundaries[0].values[:, 0] == pytest.approx(3, abs=1e-9)
    assert Path("weyl-phases.pdf").exists()
    assert main(["phases", "weyl", "--vary", "m=2:4"]) == 2


@pytest.mark.parametrize(("seed", "real"), [(1, True), (2, False)])
def test_random_families_agree_with_find(seed, real):
    rng = np.random.default_rng(seed)
    blocks = [random_blocks(np.random.default_rng(seed), 2, 2, real, axes_only=True)]
    blocks += [
        {cell: t * rng.normal() for cell, t in blocks[0].items() if cell >= (0, 0)} for _ in "ab"
    ]

    def family(a, b):
        half = {
            cell: blocks[0][cell] + a * t + b * blocks[2][cell] for cell, t in blocks[1].items()
        }
        return from_blocks(np.eye(2), half)

    diagram = df.phases(family, {"a": (-0.8, 0.8), "b": (-0.8, 0.8)})
    assert len(diagram.regions) > 1
    for a, b in rng.uniform(-0.8, 0.8, (15, 2)):
        region = diagram.at(a=a, b=b)
        assert region.points == len(touchings(df.find(family(a, b))))
        assert real or region.chern == chern_number(family(a, b), 300)
