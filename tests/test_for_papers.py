"""Tables that fit and compile, and figures in which nothing is hidden."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, as_fit, builtin, needs_data, with_noise, with_spin
from test_figures import assert_fits, plotted
from test_outputs import OUTCOMES, outcome_of

import diracfinder as df
from diracfinder.adapters.builtin import builtin_files
from diracfinder.cli import main
from diracfinder.plot.layout import drawn_extent

NAME = r"$a_b$ \input{x} 50% & Γ–é <#1> ~^ 日"
MATERIALS = ["zrte", "pt", "zrsis", "bi2se3", "mos2", "silicon"]


@cache
def material(name):
    if name == "pt as given":
        return df.find(DATA / "pt" / "wannier90_hr.dat.gz")
    file = {"mos2": "wannier90_hr.dat.gz", "silicon": "silicon.win"}.get(name, "wt.in")
    occupied = {"mos2": 28, "silicon": 4}.get(name)
    return df.find(df.load(DATA / name / file).symmetrized(), occupied=occupied)


def row_names(text):
    return re.findall(r"(?m)^([A-Z]\d+) ", text)


@pytest.mark.parametrize("name", OUTCOMES)
def test_tables_fit_and_their_rows_have_names_of_their_own(name):
    outcome = outcome_of(name)
    assert max(map(len, repr(outcome).splitlines())) <= 100
    names = row_names(outcome._report(True).text())
    assert len(set(names)) == len(names) and set(row_names(repr(outcome))) <= set(names)
    assert outcome.to_latex().isascii()


def test_a_rows_name_chooses_it(capsys):
    result = outcome_of("junctions")
    result.save("a.h5")
    for name in row_names(repr(result)):
        assert main(["plot", "a.h5", "--kind", "cone", "--point", name, "-o", "a.csv"]) == 0
        assert main(["kp", "a.h5", "--point", name]) == 0
        assert ("nodal line" if name[0] == "L" else "line crossing") in capsys.readouterr().out
    assert main(["kp", "a.h5", "--point", "X0"]) == 2


def test_a_fit_has_few_digits_and_all_keeps_them():
    result = df.find(as_fit(builtin("weyl", m=2.4), uncertainty=0.004))
    assert " 0.0000 0.0000 0.1845  0.000 " in repr(result)
    assert "0.1845050598" in result._report(True).text()


def test_double_bands_are_a_note():
    result = df.find(with_spin(df.load("graphene")))
    assert not result.warnings and any("Every band is double" in note for note in result.notes)


def test_noise_is_mentioned_once():
    noisy = as_fit(with_noise(builtin("dirac-3d", m=1.5), np.random.default_rng(0), 2e-3))
    text = repr(df.find(noisy, gap_tol=1e-6))
    assert len(row_names(text)) <= 2 and text.count("--symmetrize") == 1
    assert "Marked (?) too" in text


@needs_data
@pytest.mark.thorough
def test_the_tables_of_materials():
    for name in [*MATERIALS, "pt as given"]:
        assert max(map(len, repr(material(name)).splitlines())) <= 100
    assert re.search(r"Weyl point .* 0.2693 0.2693 0.0068 ", repr(material("zrte")))
    text = repr(material("pt as given"))
    assert "Outside that window" in text
    for name in row_names(text):
        assert abs(material("pt as given").points[int(name[1:])].energy - 11.3158) < 0.5


def test_latex_has_a_row_for_each_class(capsys):
    assert main(["find", "kagome", "--latex", "--no-plot"]) == 0
    body = capsys.readouterr().out.partition(r"\midrule")[2]
    assert body.count(r"\\") == 2 and r"$\Gamma$" in body


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
def test_latex_compiles_and_names_stay_text():
    model = df.Model(replace(df.load("kagome").table, name=NAME, energy_unit=NAME[:9]))
    track = df.track(lambda t_3: builtin("strained-graphene", t3=t_3), "t_3", (1, 3))
    tables = [df.find(model, certify=True), track, *map(outcome_of, list(OUTCOMES)[::2])]
    for package, parts in (
        ("booktabs", [outcome.to_latex() + r"\clearpage" for outcome in tables]),
        ("amsmath", [own._local(0, 2).form.latex() for own in (*tables[:2], df.find("lieb"))]),
    ):
        head = rf"\documentclass{{article}}\usepackage{{{package}}}\begin{{document}}"
        Path("a.tex").write_text("\n".join([head, *parts, r"\end{document}"]), "ascii")
        run = subprocess.run(
            ["pdflatex", "-halt-on-error", "a.tex"], capture_output=True, input=b""
        )
        assert run.returncode == 0, run.stdout[-1000:]


def assert_all_is_seen(ax):
    """Hiding any series of the legend changes the picture, and nothing lies over the data."""
    figure = ax.figure

    def picture():
        figure.canvas.draw()
        return np.array(figure.canvas.buffer_rgba(), int)

    whole = picture()
    figure.set_layout_engine("none")
    for name in (text.get_text() for legend in figure.legends for text in legend.get_texts()):
        own = [line for axes in figure.axes for line in axes.lines if line.get_label() == name]
        for line in own:
            line.set_visible(False)
        assert (np.abs(picture() - whole).max(axis=2) > 60).sum() >= 8, name
        for line in own:
            line.set_visible(True)
    data = drawn_extent(ax) if ax.name == "3d" else ax.bbox
    for other in [*figure.legends, *figure.axes, *ax.child_axes]:
        assert other is ax or not other.get_window_extent().overlaps(data), other


@pytest.mark.thorough
@pytest.mark.parametrize("name", builtin_files())
def test_nothing_is_hidden_in_the_figures_of_a_built_in_model(name, monkeypatch):
    for kind in "zone", "bands", "gap_map":
        assert_all_is_seen(ax := getattr(df.plot, kind)(df.find(name)))
        assert_fits(ax, monkeypatch)


@needs_data
@pytest.mark.thorough
@pytest.mark.parametrize("name", [*MATERIALS, "pt as given"])
def test_nothing_is_hidden_in_the_figures_of_a_material(name, monkeypatch):
    result = material(name)
    along = "kz" if result.model.zone.dimension == 3 else None
    for ax in df.plot.zone(result), df.plot.zone(result, along=along), df.plot.bands(result):
        assert_all_is_seen(ax)
        assert_fits(ax, monkeypatch)


def test_close_charges_and_a_tiny_ring_are_seen(monkeypatch):
    for result in df.find(builtin("weyl", m=2.999)), df.find(builtin("nodal-ring", m=2.999)):
        for along in None, "kz":
            assert_all_is_seen(ax := df.plot.zone(result, along=along))
            assert_fits(ax, monkeypatch)


def test_a_projection_has_cartesian_axes():
    result = df.find("weyl")
    ax = df.plot.zone(result, along="kx")
    assert plotted(ax)["Weyl point, +1"] == pytest.approx(np.array([[0, np.pi / 3]]))
    assert "k_y" in ax.get_xlabel() and "k_z" in ax.get_ylabel()
    slanted = plotted(df.plot.zone(result, along=(0, 1, 1)))["Weyl point, +1"]
    assert np.linalg.norm(slanted) == pytest.approx(np.pi / 3 / 2**0.5)
    for along in "k1", (0, 0, 0), (1, 2):
        with pytest.raises(df.InputError, match="along"):
            df.plot.zone(result, along=along)


def test_a_track_in_3d_shows_charges_and_coordinates(monkeypatch):
    track = df.track("weyl", "m", (2.5, 3.5))
    assert_all_is_seen(ax := df.plot.trajectories(track))
    assert_fits(ax, monkeypatch)
    ((name, curve),) = [item for item in plotted(ax).items() if item[0].startswith("coordinate")]
    assert np.cos(curve[:, 1]) == pytest.approx(curve[:, 0] - 2) and curve[0, 1] > 0
    track.save("t.h5")
    assert main(["plot", "t.h5", "--along", "1", "0", "0", "-o", "t.png"]) == 0


def test_bands_are_coloured_by_orbital_weight(monkeypatch):
    ax = df.plot.bands(df.find(builtin("haldane", m=2, t2=0)), orbitals=[0])
    assert_fits(ax, monkeypatch)
    _, energy, weight = plotted(ax)["weight of band 1"].T
    assert weight == pytest.approx((1 + 2 / energy) / 2)
    with pytest.raises(df.InputError, match="orbitals"):
        df.plot.bands(df.find("graphene"), orbitals=[2])


def test_a_close_up_is_coloured_by_representation():
    series = plotted(df.plot.bands(df.find("weyl", explain=True)))
    # On the axis, spin up has the energy 1/2 - cos kz.
    up = np.vstack([rows for name, rows in series.items() if name.endswith("j = 1/2")])
    assert len(up) > 100 and up[:, 1] == pytest.approx(0.5 - np.cos(np.pi / 3 + up[:, 0]))


def test_a_files_names_for_its_path_give_way_to_those_of_the_table():
    path = ("G", (0, 0), "A", (2 / 3, 1 / 3)), ("A", (2 / 3, 1 / 3), "M", (0.1, 0.2))
    ax = df.plot.bands(df.find(df.Model(replace(df.load("graphene").table, path=path))))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["Γ", "K", "M′"]


@needs_data
def test_what_the_path_shows_gets_no_close_up():
    assert len(df.plot.bands(material("pt")).figure.axes) == 1
