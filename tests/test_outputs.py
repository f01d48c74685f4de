"""Every kind of result goes through every output."""

import csv
import html
import io
import json
from functools import cache
from pathlib import Path

import pytest
import zoo
from helpers import HEXAGONAL, SX, SY, SZ, builtin, from_function
from numpy import cos, sin

import diracfinder as df
from diracfinder.cli import main
from diracfinder.results.export import plain

BONDS = (0, 0), (-1, 0), (0, -1)


def with_overlaps():
    hoppings, overlaps = ([(size, 0, 1, cell) for cell in BONDS] for size in (-3, 0.13))
    return df.Model.from_hoppings(HEXAGONAL, hoppings, overlaps=overlaps)


def chain(kx, m=1.0, d=0.0):
    return (m + cos(kx)) * SX + (d + sin(kx)) * SZ


def pairing(kx, ky, d=1.0):
    return (1 - cos(kx) - cos(ky)) * SZ + d * (sin(kx) * SX + sin(ky) * SY)


def bent(kx, ky, kz):
    return (kx - 2.002 - 30 * ky**2) * SZ + (kz + 0.004) * SX


def in_box(function, **box):
    return df.load(function, box=box)


OUTCOMES = {
    "points in 1D": lambda: df.find(chain, explain=True),
    "points in 2D": lambda: df.find("kagome", explain=True),
    "points in 3D": lambda: df.find("weyl", certify=True, explain=True),
    "near misses": lambda: df.find(builtin("haldane", m=0.7), explain=True),
    "nothing": lambda: df.find("graphene", energy=(5, 6)),
    "a slice": lambda: df.find(df.load("nodal-ring").slice(k1=0), explain=True),
    "no lattice": lambda: df.find(
        df.Model.from_hoppings(None, [(1, 0, 1, c) for c in BONDS]), explain=True
    ),
    "overlaps": lambda: df.find(with_overlaps(), explain=True),
    "lines in 2D": lambda: df.find("aa-bilayer-graphene", occupied=2),
    "linked lines": lambda: df.find(zoo.hopf_link()),
    "junctions": lambda: df.find(zoo.nodal_chain(), explain=True),
    "a surface": lambda: df.find(from_function(lambda *k: zoo.mass(2, *k) * SZ, 3), explain=True),
    "a box in 1D": lambda: df.find(in_box(lambda kx: (kx - 3.1) * SZ, kx=(3, 4))),
    "a box in 2D": lambda: df.find("merging-kp", certify=True, explain=True),
    "a box in 3D": lambda: df.find(in_box(bent, kx=(2, 2.01), ky=(0, 0.02), kz=(-0.01, 0))),
    "a track in a box": lambda: df.track("merging-kp", "Delta", (-3, 1)),
    "a diagram in a box": lambda: df.phases("merging-kp", {"Delta": (-3, 1), "m": (0.5, 2)}),
    "a track in 1D": lambda: df.track(chain, "m", (0.5, 1.5)),
    "a track of points": lambda: df.track("merging", "p", (0.3, 0.8)),
    "a track of lines": lambda: df.track("nodal-ring", "m", (2.7, 3.3)),
    "a line at one value": lambda: df.track(pairing, "d", (-0.5, 1)),
    "a track of nothing": lambda: df.track("strained-graphene", "t3", (2.5, 3)),
    "a diagram in 1D": lambda: df.phases(chain, {"m": (0.5, 1.6), "d": (-0.2, 0.3)}),
    "a diagram in 2D": lambda: df.phases("haldane", {"m": (0.1, 1), "phi": (0.5, 2)}),
}
FIGURES = {
    df.Result: ["bands", "gap_map", "cone", "zone", "convergence"],
    df.Track: ["trajectories", "merging"],
    df.PhaseDiagram: ["phases"],
}
LISTS = "points manifolds junctions events branches minima transitions boundaries regions"
LISTS += " intervals closings"


@cache
def outcome_of(name):
    return OUTCOMES[name]()


@pytest.mark.parametrize("name", OUTCOMES)
def test_every_output(name, capsys):
    outcome = outcome_of(name)
    outcome.save("a.h5")
    assert plain(df.read("a.h5")) == plain(outcome)
    assert outcome.summary in " ".join(repr(outcome).split())
    assert html.escape(outcome.summary) in outcome._repr_html_()

    def shown(*flags):
        assert main(["show", "a.h5", *flags]) == 0
        return capsys.readouterr().out

    assert outcome.summary in shown("--all")
    counts = {key: len(getattr(outcome, key)) for key in LISTS.split() if hasattr(outcome, key)}
    document = json.loads(shown("--json"))
    assert {key: len(document[key]) for key in counts} == counts
    rows = list(csv.DictReader(io.StringIO(shown("--csv"))))
    assert len({(row["record"], row["index"]) for row in rows}) >= sum(counts.values())

    assert main(["report", "a.h5", "-o", "a.html"]) == 0
    page = Path("a.html").read_text("utf-8")
    assert html.escape(outcome.summary) in page and "Plotly.newPlot" in page
    for manifold in getattr(outcome, "manifolds", ()):
        assert f'"name":"{manifold.label}"' in page

    for kind in FIGURES[type(outcome)]:
        df.plot.save(getattr(df.plot, kind)(outcome), f"{kind}.svg")
        assert "<path" in Path(f"{kind}.svg").read_text("utf-8")
