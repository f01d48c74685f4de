"""Redraws every figure of the manual: python docs/gallery.py [FOLDER]"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib import rc_context
from scipy.optimize import minimize

import diracfinder as df
from diracfinder.hamiltonian.cells import Level
from diracfinder.plot import canvas

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
import paper  # noqa: E402 - the paper's matrices are shared with the tests

DATA = ROOT.parent / "shared" / "data"
ZRTE = DATA / "zrte" / "wannier90_hr.dat.gz"


def honeycomb(t1=1.0, t2=1.0):
    rows = [(t1, 0, 1, (0, 0)), (t2, 0, 1, (-1, 0)), (1, 0, 1, (0, -1))]
    return df.Model.from_hoppings([[1, 0], [0.5, 3**0.5 / 2]], rows)


def ring(centre, radius, count=8):
    """Starting points at one distance from `centre`, in seeded random directions."""
    directions = np.random.default_rng(0).normal(size=(count, len(centre)))
    return centre + radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def experiment(matrix, starts, bands=(0, 1)):
    return [df.locate(matrix, start, bands) for start in starts]


def against_quasi_newton():
    """The iteration beside BFGS on the squared gap, from the same starts."""
    exact = np.full(2, np.pi / 3)

    def squared_gap(x):
        return np.diff(np.linalg.eigvalsh(paper.real_4x4(x)))[1] ** 2

    starts = ring(exact, 0.4)
    ax = df.plot.convergence(experiment(paper.real_4x4, starts, (1, 2)))
    for line in ax.lines:
        line.set_label("this iteration")
    with rc_context(canvas.STYLE):
        for start in starts:
            iterates = [start]
            minimize(squared_gap, start, method="BFGS", callback=iterates.append, tol=1e-14)
            errors = np.linalg.norm(iterates - exact, axis=1)
            ax.plot(errors, "s--", ms=3, lw=0.8, color=canvas.VERMILLION, label="BFGS on gap²")
        return canvas.finish(ax, None)


def cells_of_the_search():
    """Where the search samples a model whose two Dirac points have nearly merged."""
    model, centres = df.load("strained-graphene").with_parameters(t3=1.99), []

    def recorded(level, cells, original=Level.centres):
        centres.append(original(level, cells))
        return centres[-1]

    with mock.patch.object(Level, "centres", recorded):
        points = np.array([point.k for point in df.find(model, symmetry=False).points])
    k, middle = model.zone.to_k(np.vstack(centres)), np.array([0.5, 0.5])
    with rc_context(canvas.STYLE):
        ax = canvas.axes(None, 1, 8.6)
        for places, label, style in (
            (k, "centre of a cell", {"marker": ".", "ms": 2, "color": canvas.GREY}),
            (points, "Dirac point", {"marker": "o", "mfc": "none", "color": canvas.VERMILLION}),
        ):
            ax.plot(*((places - middle + 0.5) % 1 - 0.5 + middle).T, ls="", label=label, **style)
        ax.set(xlabel="$k_1$", ylabel="$k_2$", aspect=1, xlim=(0.3, 0.7), ylim=(0.3, 0.7))
        return canvas.finish(ax, None)


def figures():
    """(name, axes) for each figure."""
    kagome, merging = df.find("kagome"), df.track("merging", "p", (0.3, 1.7))
    yield "bands", df.plot.bands(kagome)
    yield "gap_map", df.plot.gap_map(df.find("graphene"))
    yield "cone", df.plot.cone(df.find("lieb"))
    yield "zone", df.plot.zone(df.find("weyl"))
    yield "along", df.plot.zone(df.find("nodal-ring"), along="kz")
    yield "orbitals", df.plot.bands(df.find("haldane"), orbitals=[0])
    yield "charges", df.plot.trajectories(df.track("weyl", "m", (1.5, 3.2)), along="kx")
    yield "convergence", df.plot.convergence(kagome)
    yield "trajectories", df.plot.trajectories(merging)
    yield "merging", df.plot.merging(merging, bands=True)
    yield "phases", df.plot.phases(df.phases(honeycomb, {"t1": (0.1, 2.5), "t2": (0.1, 2.5)}))
    if ZRTE.is_file():
        yield "zrte", df.plot.zone(df.find(df.load(ZRTE).symmetrized(), occupied=8))
        platinum = df.load(DATA / "pt" / "wt.in").symmetrized().with_zeeman()
        track = df.track(platinum, "b", (0, 0.26), occupied=6)
        yield "platinum", df.plot.merging(track, event=len(track.events) - 1)

    yield "search", cells_of_the_search()
    yield "paper-quasi-newton", against_quasi_newton()
    circle, corner = ring(np.zeros(2), 0.5, 4), np.pi * np.array([[0.8, 0.8], [0.8, 1.2]])
    experiments = {
        "complex": experiment(paper.complex_10x10, ring(np.array([1.82, 1.82, 0]), 0.2), (5, 6)),
        "avoided": [run for e in (0, 1e-4) for run in experiment(paper.avoided(e), circle)],
        "merging": [run for p in (0.6, 0.5, 0.45) for run in experiment(paper.merging(p), corner)],
        "triple": experiment(paper.triple, ring(np.zeros(5), 0.2), (0, 1, 2)),
    }
    for name, runs in experiments.items():
        yield f"paper-{name}", df.plot.convergence(runs)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    for name, ax in figures():
        ax.figure.savefig(folder / f"{name}.png", dpi=150)
