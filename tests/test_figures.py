"""What the figures draw, and whether they fit their page."""

import csv
import itertools
import re
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import paper
import pytest
from helpers import ROOT, builtin, needs_data
from matplotlib.figure import Figure
from matplotlib.text import Text

import diracfinder as df
from diracfinder.plot.layout import drawn_extent

OF_RESULTS = ["bands", "gap_map", "cone", "zone", "convergence"]


def plotted(ax):
    """{series: (samples, columns)}, as exported."""
    df.plot.save(ax, "numbers.csv")
    series = {}
    for name, *cells in list(csv.reader(Path("numbers.csv").read_text().splitlines()))[1:]:
        series.setdefault(name, []).append([float(cell) for cell in cells if cell])
    return {name: np.array(rows) for name, rows in series.items()}


def drawn_texts(figure, monkeypatch):
    """(text, box) of everything that is really written on the page."""
    seen, draw = {}, Text.draw

    def spy(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            seen[id(text)] = text, text.get_window_extent(renderer)

    figure.canvas.draw()
    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", spy)
        figure.canvas.draw()
    return list(seen.values())


def assert_fits(ax, monkeypatch, width=8.6):
    figure = ax.figure
    assert figure.get_figwidth() * 2.54 == pytest.approx(width)
    texts = drawn_texts(figure, monkeypatch)
    for text, box in texts:
        assert text.get_fontsize() >= 7.8
        assert figure.bbox.padded(1).contains(*box.min), text
        assert figure.bbox.padded(1).contains(*box.max), text
    # The box of slanted text is mostly empty, so it says nothing about overlap.
    upright = [(text, box.padded(-1.5)) for text, box in texts if text.get_rotation() % 90 == 0]
    for (one, box), (other, other_box) in itertools.combinations(upright, 2):
        assert not box.overlaps(other_box), (one, other)


@pytest.mark.parametrize("kind", OF_RESULTS)
@pytest.mark.parametrize("name", ["kagome", "bilayer-graphene", "weyl", "nothing", "chain"])
def test_results_fit_one_column(name, kind, monkeypatch):
    chain = df.load("merging").with_parameters(p=0.5).slice(k2=0.5)
    source = {"nothing": "graphene", "chain": chain}.get(name, name)
    result = df.find(source, energy=(5, 6) if name == "nothing" else None)
    assert_fits(getattr(df.plot, kind)(result), monkeypatch)


@needs_data
@pytest.mark.parametrize("kind", ["bands", "zone"])
def test_a_material_fits_one_column(zrte, kind, monkeypatch):
    assert_fits(getattr(df.plot, kind)(zrte), monkeypatch)


@pytest.mark.parametrize(("columns", "width"), [(1, 8.6), (2, 17.8)])
def test_tracks_fit(merging_track, columns, width, monkeypatch):
    assert_fits(df.plot.trajectories(merging_track, columns=columns), monkeypatch, width)
    assert_fits(df.plot.merging(merging_track, bands=True, columns=columns), monkeypatch, width)


@pytest.mark.parametrize("name", ["graphene", "merging", "weyl", "nodal-ring"])
def test_cones_close_in_the_band_plot(name):
    series = plotted(df.plot.bands(df.find(name)))
    lower = [key for key in series if key.endswith("band 0")]  # on the path, and on each cut
    assert min((series[key[:-1] + "1"] - series[key])[:, 1].min() for key in lower) < 1e-9


def test_the_band_path_is_labelled():
    result = df.find("graphene")
    ax = df.plot.bands(result)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["Γ", "M", "K", "Γ"]
    assert plotted(ax)["Dirac point"] == pytest.approx(np.array([[ax.get_xticks()[2], 0]]))
    ax = df.plot.bands(result, path=[("A", (0, 0)), ("B", (0.5, 0))])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["A", "B"]
    assert [panel.get_title() for panel in ax.figure.axes if panel is not ax] == ["K"]


@pytest.mark.parametrize("error", [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_a_point_at_a_corner_of_the_path_is_marked_once_whatever_its_rounding(error):
    result = df.find("graphene")
    points = tuple(replace(point, k=point.k + 1e-14 * np.array(error)) for point in result.points)
    assert len(plotted(df.plot.bands(replace(result, points=points)))["Dirac point"]) == 1


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("kind", ["bands", "zone", "gap_map"])
@pytest.mark.filterwarnings("error:constrained_layout")
def test_a_legend_on_a_users_axes_covers_no_data(kind, layout):
    figure = Figure(layout=layout)
    ax = getattr(df.plot, kind)(df.find("strained-graphene"), ax=figure.subplots())
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert not any(legend.overlaps(panel.bbox) for panel in figure.axes) and legend.y0 >= 0


def test_the_zone_of_a_material_fills_its_column_and_parts_its_pairs(zrte):
    ax = df.plot.zone(zrte)
    assert drawn_extent(ax).width > 0.75 * ax.figure.bbox.width
    assert {"Γ", "K", "M", "A"} <= {text.get_text() for text in ax.texts}
    assert len(plotted(ax)["triple point"]) == 4
    assert sum(key.startswith("inset") and "Weyl" in key for key in plotted(ax)) == 2


@pytest.mark.parametrize("kind", ["zone", "gap_map"])
def test_an_inset_parts_the_cones_of_bilayer_graphene(kind):
    series = plotted(getattr(df.plot, kind)(df.find("bilayer-graphene", occupied=2)))
    assert sum(len(rows) for key, rows in series.items() if key.startswith("inset")) == 4


def test_energies_are_measured_from_the_fermi_level_on_request(zrte):
    absolute, shifted = (plotted(df.plot.bands(zrte, from_fermi=on)) for on in (False, True))
    shift = absolute["band 8"][:, 1] - shifted["band 8"][:, 1]
    assert shift == pytest.approx(zrte.model.table.fermi_level)


def test_a_panel_names_its_own_curves_on_both_scales():
    left, right = Figure().subplots(1, 2, sharex=True)
    left.plot([0, 1], label="a neighbour")
    df.plot.merging(df.track("merging", "p", (1.3, 1.7)), ax=right)
    assert [text.get_text() for text in right.get_legend().get_texts()] == ["separation", "gap"]


def test_the_gap_map_is_the_gap():
    ax = df.plot.gap_map(df.find("graphene"))
    rows = plotted(ax)["gap"][::997]
    bonds = 1 + np.exp(1j * rows[:, :2] @ df.load("graphene").lattice.T).sum(axis=1)
    assert rows[:, 2] == pytest.approx(2 * np.abs(bonds))
    assert isinstance(ax.collections[0].norm, matplotlib.colors.LogNorm)


def test_the_cone_meets_at_its_apex():
    series = plotted(df.plot.cone(df.find("graphene"), radius=1e-3))
    radii = np.linalg.norm(series["band 1"][:, :2], axis=1)
    assert radii.min() == 0
    assert series["band 1"][:, 2] == pytest.approx(np.sqrt(3) / 2 * radii, rel=1e-3, abs=1e-12)
    assert series["band 0"][:, 2] == pytest.approx(-series["band 1"][:, 2])


def test_the_zone_shows_charges_by_shape_and_cuts_lines_at_its_faces():
    ax = df.plot.zone(df.find("weyl"))
    assert len({line.get_marker() for line in ax.lines if "Weyl" in line.get_label()}) == 2
    assert plotted(ax)["Weyl point, +1"] == pytest.approx(np.array([[0, 0, np.pi / 3]]))
    ring = plotted(df.plot.zone(df.find(builtin("nodal-ring", m=0.5))))["nodal line 0"]
    assert np.abs(ring).max() == pytest.approx(np.pi)


def test_convergence_of_locate_runs():
    run = df.locate(paper.real_4x4, [1.3, 0.8], bands=(1, 2))
    errors = plotted(df.plot.convergence([run]))["run 0"][:, 1]
    assert errors == pytest.approx(np.linalg.norm(run.history - np.pi / 3, axis=1), abs=1e-14)


def test_the_merging_figure(merging_track):
    series = plotted(df.plot.merging(merging_track))
    assert series["separation 0-1"][[0, -1]] == pytest.approx(np.array([[0.5, 0], [1.5, 0]]))
    assert series["gap 0"][0] == pytest.approx([0.3, 0.4])
    assert {"branch 0", "creation"} <= set(plotted(df.plot.trajectories(merging_track)))


def test_files_have_exact_width_and_truetype_fonts():
    with matplotlib.rc_context({"savefig.bbox": "tight", "pdf.fonttype": 3, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        ax = df.plot.bands(df.find("graphene"))
        ax.figure.savefig("a.pdf")
        df.plot.save(ax, "a.png")
        assert dict(matplotlib.rcParams) == before
    pdf = Path("a.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(8.6 / 2.54 * 72)
    assert int.from_bytes(Path("a.png").read_bytes()[16:20]) == int(8.6 / 2.54 * 600)


@pytest.mark.parametrize("kind", OF_RESULTS)
def test_names_are_drawn_as_typed_on_the_users_axes(kind):
    name = r"my_model $\oops{$ <b>"
    text = (ROOT / "models/graphene.toml").read_text()
    Path("m.toml").write_text(f"name = '{name}'\nenergy_unit = '$t_0$'\n{text}")
    result = df.find("m.toml")
    ax = Figure().add_subplot(projection="3d" if kind == "cone" else None)
    assert getattr(df.plot, kind)(result, ax) is ax
    ax.figure.savefig("a.png")
    assert ax.get_title().startswith(name)
    assert "<b>" not in result._repr_html_()


def test_the_wrong_input_is_refused(merging_track):
    with pytest.raises(df.InputError, match="result of find"):
        df.plot.bands(merging_track)
    with pytest.raises(df.InputError, match="no point 5"):
        df.plot.cone(df.find("graphene"), point=5)
