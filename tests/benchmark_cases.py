"""The work that is timed in two releases: python benchmark_cases.py NAME [WORKERS] prints JSON.

It uses only what 0.2.0 has. Each case gives its work, and a check of the answer.
"""

import json
import re
import runpy
import statistics
import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

import diracfinder as df

# Its home differs between the releases, and the first has no need of it here.
for home in "hamiltonian", "core":
    with suppress(ImportError):
        tables = import_module(f"diracfinder.{home}.table")

SHARED = Path(__file__).resolve().parents[2] / "shared"
ZRTE = SHARED / "data" / "zrte" / "wannier90_hr.dat.gz"
ZRSIS = SHARED / "data" / "zrsis" / "wannier90_hr.dat_nsymm16.gz"
# Work is repeated for this many seconds, and the median counts. The first run also pays for
# imports, so it is given apart, unless it is so long that they do not matter.
SECONDS, LONG = 0.7, 5.0
# The creation and the collision of the sliding bilayer, on which both releases agree.
SLIDES = -0.00137739, 0.00409260


def gaps_at(model, k, occupied):
    return np.diff(np.linalg.eigvalsh(model.hamiltonian(k)))[:, occupied - 1]


def has_weyl_points(result):
    charges = [p.charge for p in result.points if p.occupied == 8 and p.kind == "dirac"]
    return charges.count(1) >= 6 and charges.count(-1) >= 6


def has_the_cage(result):
    """Every sample is on a line, and the ring at k3 = 0 is among them."""
    k = np.vstack([line.k for line in result.manifolds if line.occupied == 12])
    on_lines = gaps_at(result.model, k, 12).max() <= result.options["gap_tol"]
    return on_lines and (np.abs(k[:, 2]) < 1e-3).sum() > 20


def is_proved(result):
    return has_the_cage(result) and result.certificate.complete


def search(source, check, **options):
    return partial(df.find, df.load(source), workers=1, **options), check


def track(name, parameter, limits, values, **options):
    def check(found):
        """There is an event at each of the values, and the gap is closed at every event."""
        gaps = [
            gaps_at(model.with_parameters(**{parameter: e.value}), e.k[None], e.occupied)
            for e in found.events
        ]
        met = all(any(abs(e.value - value) < 1e-7 for e in found.events) for value in values)
        return met and np.max(gaps) < 1e-9

    model = df.load(SHARED / "faults" / name)
    return partial(df.track, model, parameter, limits, workers=1, **options), check


def dense_model(size=88):
    """1,000 cells of decaying random hoppings, with a gap at half filling that only narrows."""
    rng = np.random.default_rng(0)
    cells = np.indices((13, 11, 7)).reshape(3, -1).T - [6, 5, 3]
    cells = cells[len(cells) // 2 :]  # the home cell, and one of each pair ±R
    blocks = rng.normal(size=(len(cells), size, size, 2)) @ [1, 1j] / size**0.5
    blocks *= np.exp(-1.5 * np.linalg.norm(cells, axis=1))[:, None, None]
    blocks[0] = np.diag(np.where(np.arange(size) < size // 2, -0.6, 0.6))
    hoppings = tables.Hoppings.from_bonds(
        size,
        np.repeat(cells, size**2, axis=0),
        *np.tile(np.indices((size, size)).reshape(2, -1), len(cells)),
        blocks.ravel(),
        "dense",
    )
    return df.Model(tables.HoppingTable(hoppings, np.eye(3)))


def lists_true_gaps(result):
    k, gaps = zip(*((point.k, point.gap) for point in result.points), strict=True)
    return np.allclose(gaps_at(result.model, np.array(k), 44), gaps, rtol=0, atol=1e-9)


def has_two_points(result):
    k = np.array([point.k for point in result.points if point.kind == "dirac"])
    return len(k) == 2 and gaps_at(result.model, k, 1).max() < 1e-12


def in_a_field(name, occupied, parameter, limits, value):
    """Release 0.2.0 cannot add a term, so it gets the field as a function of the parameter."""
    fit = df.load(SHARED / "data" / name / "wt.in").symmetrized()
    if hasattr(fit, "with_zeeman"):
        family = fit.with_zeeman() if parameter == "b" else fit.with_scaled_soc()
    else:
        own, spins = fit.table.hoppings, np.arange(fit.size)
        signs = 1.0 - 2 * (2 * spins >= fit.size)
        field = tables.Hoppings.from_entries(
            fit.size, np.zeros((fit.size, 3)), spins, spins, signs, name
        )

        def family(b):
            return df.Model(
                replace(fit.table, hoppings=tables.Hoppings.combined((own, 1), (field, b)))
            )

    def check(found):
        return any(abs(event.value - value) < 1e-3 for event in found.events)

    return partial(df.track, family, parameter, limits, occupied=occupied, workers=1), check


def bi2se3():
    fit = df.load(SHARED / "data" / "bi2se3" / "wt.in").symmetrized()
    return search(fit, lambda result: result.summary.startswith("no touchings"), occupied=18)


# These are timed in this release alone, as multiples of the case "Bi2Se3" in the other.
FAMILIES = {
    "Bi2Se3 in soc": lambda: in_a_field("bi2se3", 18, "soc", (0.2, 1), 0.5188129),
    "Bi2Se3 in b to 0.5": lambda: in_a_field("bi2se3", 18, "b", (0, 0.5), 0.4733916),
    "Bi2Se3 in b to 1.1": lambda: in_a_field("bi2se3", 18, "b", (0.3, 1.1), 1.0024675),
}


def moire(tracked):
    model = runpy.run_path(str(Path(__file__).parents[1] / "models" / "moire.py"))["bilayer"]
    if not tracked:
        return search(model, lambda result: result.summary.startswith("2 Dirac"), occupied=96)
    work = partial(df.track, model, "beta", (0, 0.15), occupied=96, workers=1)
    return work, lambda found: [round(event.value, 7) for event in found.events] == [0.1155901]


def explained(name, occupied):
    """With the symmetrising."""

    def check(result):
        return result.invariants or result.points[0].protected

    return search(SHARED / "data" / name / "wt.in", check, occupied=occupied, explain=True)


def default_gaps(name):
    """Every touching is one in the model as given."""

    def check(result):
        points = [point for point in result.points if point.kind != "avoided"]
        rows = [(np.atleast_2d(item.k), item.occupied) for item in [*points, *result.manifolds]]
        worst = max(gaps_at(result.model, k, occupied).max() for k, occupied in rows)
        return worst <= 1.01 * result.options["gap_tol"]

    return search(SHARED / "data" / name, check)


def trial(name):
    """Three seeds of a family of trials.py, which raises if an answer is wrong."""
    family = runpy.run_path(str(SHARED / "trials.py"))[name]
    df.track, df.phases = partial(df.track, workers=1), partial(df.phases, workers=1)
    return lambda: [family(np.random.default_rng(n)) for n in range(3)], lambda own: not any(own)


def haldane():
    work = partial(df.phases, "haldane", {"m": (-1, 1), "phi": (-3, 3)}, workers=1)
    return work, lambda found: {region.chern for region in found.regions} == {-1, 0, 1}


def nodal_ring():
    work = partial(df.track, "nodal-ring", "m", (0.5, 3.5), workers=1)
    return work, lambda found: {round(event.value, 9) for event in found.events} == {1, 3}


def symmetrising(name):
    fit = df.load(SHARED / "data" / name / "wt.in")
    return fit.symmetrized, lambda model: model.size == fit.size


def zigzag():
    ribbon = runpy.run_path(str(SHARED / "faults" / "models.py"))["zigzag"]()
    return search(ribbon, lambda result: len(result.manifolds) == 1)


def twisted_bilayer():
    def check(result):
        return sum(point.kind == "dirac" for point in result.points) == 2

    return search(SHARED / "data" / "tbg-2188" / "wt.in", check, energy=(-0.05, 0.05))


# This is timed beside release 0.1.0, which was the quicker at it.
LARGE = {"tbg-2188": twisted_bilayer}
# Release 0.2.0 cannot do these.
NEW = {
    "moiré search": partial(moire, False),
    "moiré track": partial(moire, True),
    "Pt explained": partial(explained, "pt", 6),
    "Bi2Se3 explained": partial(explained, "bi2se3", 18),
}
CASES = {
    "Bi2Se3": bi2se3,
    "Pt in b": lambda: in_a_field("pt", 6, "b", (0, 0.26), 0.2292422),
    "ZrSiS": lambda: search(ZRSIS, has_the_cage, occupied=12),
    "ZrTe": lambda: search(ZRTE, has_weyl_points, occupied=8),
    "ZrTe, default gaps": lambda: search(ZRTE, has_weyl_points),
    "ZrSiS, default gaps": lambda: search(ZRSIS, has_the_cage),
    "silicon, default gaps": partial(default_gaps, "silicon/silicon.win"),
    "Pt, default gaps": partial(default_gaps, "pt/wannier90_hr.dat.gz"),
    **{name: partial(trial, name) for name in ("rings", "triangles", "chern_insulators")},
    "haldane": haldane,
    "nodal-ring": nodal_ring,
    "symmetrising ZrTe": partial(symmetrising, "zrte"),
    "symmetrising Bi2Se3": partial(symmetrising, "bi2se3"),
    "zigzag": zigzag,
    "honeycomb-t3": lambda: track("honeycomb-t3.toml", "t3", (0, 1), [1 / 3, 1 / 2]),
    "sliding-bilayer": lambda: track(
        "sliding-bilayer.toml", "w", (-0.02, 0.06), SLIDES, occupied=2
    ),
    "dense": lambda: search(dense_model(), lists_true_gaps, occupied=44),
    "proof for ZrSiS": lambda: search(ZRSIS, is_proved, occupied=12, certify=True),
    "merging": lambda: search("merging", has_two_points),
    "weyl": lambda: search("weyl", has_two_points),
}


def peak_memory():
    """Of this process in MB; its rusage would start from that of its parent."""
    status = Path("/proc/self/status")
    peak = status.is_file() and re.search(r"VmHWM:\s*(\d+)", status.read_text())
    return int(peak[1]) // 1024 if peak else None


def measure(name, **resources):
    work, check = (CASES | FAMILIES | NEW | LARGE)[name]()
    work = partial(work, **resources)
    times = []
    while sum(times[1:]) < SECONDS and sum(times) < LONG:
        start = time.perf_counter()
        found = work()
        times.append(time.perf_counter() - start)
    assert check(found), found
    figures = {"seconds": round(statistics.median(times[1:] or times), 5)}
    figures["diagonalizations"] = getattr(found, "diagonalizations", None)
    figures["first run"] = round(times[0], 3)
    figures["MB"] = peak_memory()
    return figures


if __name__ == "__main__":
    given = {"workers": int(sys.argv[2])} if sys.argv[2:] else {}
    print(json.dumps(measure(sys.argv[1], **given)))
