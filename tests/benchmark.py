"""Times diracfinder beside NodeFinder and release 0.2.0, and measures how it scales.

    python tests/benchmark.py                every part but `large`
    python tests/benchmark.py peers release  only these parts

Parts on materials need ../shared. `release` and `large` need git and the package index.
"""

import gzip
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path

import benchmark_cases
import numpy as np
from helpers import DATA, brute_force, builtin, distances, from_blocks, random_blocks, touchings
from threadpoolctl import threadpool_limits

import diracfinder as df
from diracfinder.hamiltonian.bands import Bands

ROOT = Path(__file__).resolve().parent.parent
RELEASES = {"0.1.0": "53a7554", "0.2.0": "225af7d"}
ZRTE = DATA / "zrte" / "wannier90_hr.dat.gz"
# The releases take turns at a case for this many seconds, and the best turn of each counts.
TURNS_FOR = 8
LONG_WORK = [f"{name}, default gaps" for name in ("ZrTe", "ZrSiS", "silicon", "Pt")]
LONG_WORK += ["dense", "Bi2Se3 in b to 0.5", "Pt in b", "tbg-2188"]
# NodeFinder's default feature size, within which its nodes count as the same as ours.
SAME_NODE = 2e-3


def timed(*actions, repeats=5):
    """The median seconds of each action. They take turns, so that drift affects all alike."""
    seconds = [[] for _ in actions]
    for _ in range(repeats):
        for action, record in zip(actions, seconds, strict=True):
            start = time.perf_counter()
            action()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in seconds]


def nodefinder_run(model, occupied):
    """Seconds, evaluations and the features found, with default settings."""
    import nodefinder

    table, size, calls = model.table.hoppings, model.size, []
    terms = np.zeros((len(table.cells), size, size), complex)
    np.add.at(terms, (table.cell, table.row, table.column), table.amplitude)
    terms, rates = terms.reshape(len(terms), -1), 2j * np.pi * table.cells

    def gap(k):
        calls.append(None)
        energies = np.linalg.eigvalsh((np.exp(rates @ k) @ terms).reshape(size, size))
        return energies[occupied] - energies[occupied - 1]

    start = time.perf_counter()
    found = nodefinder.identify.run(nodefinder.search.run(gap, limits=[(0, 1)] * model.dimension))
    return time.perf_counter() - start, len(calls), found


def compare(name, model, occupied, points, lines=0):
    """`points` and `lines` are the true counts, from closed forms or brute force."""
    result = df.find(model, occupied=occupied, workers=1)
    search, repeats = partial(df.find, model, occupied=occupied, workers=1), 25
    # Ours is timed on both sides of their one long run, so that drift affects both alike.
    before = timed(search, repeats=repeats)
    theirs, calls, features = nodefinder_run(model, occupied)
    ours = statistics.mean(before + timed(search, repeats=repeats))
    nodes = [feature.shape.position for feature in features if feature.dimension == 0]
    k = [point.k for point in touchings(result)]
    agreed = int((distances(k, nodes).min(axis=1, initial=1) < SAME_NODE).sum())
    assert (len(k), len(result.manifolds)) == (points, lines), result
    print(
        f"{name}: {theirs / ours:.0f}× | ours {ours:.3g} s, {result.diagonalizations} "
        f"diagonalizations, {points} points and {lines} lines | NodeFinder {theirs:.3g} s, "
        f"{calls} evaluations, {agreed} of the points and {len(features) - agreed} other features"
    )


def peers():
    compare("merging", builtin("merging", p=0.6), 1, 2)
    compare("weyl", builtin("weyl"), 1, 2)
    for seed in 6, 7:
        blocks = random_blocks(np.random.default_rng(seed), 2, 3, axes_only=True)
        nodes = brute_force(blocks, 16)[1]
        compare(f"random two-band 3D, seed {seed}", from_blocks(np.eye(3), blocks), 1, len(nodes))
    compare("ZrTe", df.load(ZRTE), 8, 12, 2)


def run(*command):
    """The output of a process with one BLAS thread, in an empty folder."""
    env = os.environ | dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def figures_of(python, name, *workers):
    return json.loads(run(python, benchmark_cases.__file__, name, *workers))


def workers():
    """Each in a new process, so the time of starting the second worker counts."""
    for name in LONG_WORK:
        one, two = (figures_of(sys.executable, name, n) for n in "12")
        assert one["diagonalizations"] == two["diagonalizations"]
        one, two = one["first run"], two["first run"]
        print(f"two workers, {name}: {one / two:.2f}× ({one:.3g} s, {two:.3g} s)")


def cluster():
    from distributed import Client

    fit = df.load(DATA / "bi2se3" / "wt.in").symmetrized().with_scaled_soc().with_zeeman()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, **settings) as client:
        for name, work in (
            ("haldane", partial(df.phases, "haldane", {"m": (-1, 1), "phi": (-3, 3)})),
            ("Bi2Se3", partial(df.phases, fit, {"soc": (0.9, 1), "b": (0.02, 0.08)}, occupied=18)),
        ):
            both = partial(work, workers=1), partial(work, executor=client)
            alone, shared = timed(*both, repeats=3 if name == "haldane" else 1)
            print(
                f"phases of {name} on Dask: {alone / shared:.2f}× ({alone:.3g} s, {shared:.3g} s)"
            )


@contextmanager
def beside(release):
    """The interpreters of two new environments: with that release, and with this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "release.tar"
        run("git", "-C", ROOT, "archive", "--prefix=release/", "-o", archive, RELEASES[release])
        yield install(archive, Path(folder) / "old"), install(ROOT, Path(folder) / "new")


def by_turns(pythons, names):
    for name in names:
        turns, until = ([], []), time.perf_counter() + TURNS_FOR
        while time.perf_counter() < until:
            for python, own in zip(pythons, turns, strict=True):
                own.append(figures_of(python, name))
        theirs, ours = (min(own, key=lambda figures: figures["seconds"]) for own in turns)
        print(f"{name}: {theirs['seconds'] / ours['seconds']:.3g}× | {ours} | before: {theirs}")


def release():
    with beside("0.2.0") as pythons:
        commands = [
            partial(run, python.with_name("diracfinder"), "find", "graphene", "--no-plot")
            for python in pythons
        ]
        theirs, ours = timed(*commands, repeats=15)
        print(f"find graphene --no-plot: {theirs / ours:.3g}× ({ours:.3g} s, {theirs:.3g} s)")
        by_turns(pythons, benchmark_cases.CASES)
        for name in benchmark_cases.FAMILIES:
            search, ours = figures_of(pythons[0], "Bi2Se3")["seconds"], figures_of(pythons[1], name)
            print(f"{name}: {ours['seconds'] / search:.3g} searches of 0.2.0 | {ours}")


def large():
    with beside("0.1.0") as pythons:
        by_turns(pythons, benchmark_cases.LARGE)


def new():
    for name in benchmark_cases.NEW:
        print(f"{name}: {figures_of(sys.executable, name)}")


def install(source, folder):
    """The interpreter of a new environment with this source, and with our NumPy and SciPy."""
    python = folder / "bin" / "python"
    run(sys.executable, "-m", "venv", folder)
    same = [f"{name}=={version(name)}" for name in ("numpy", "scipy")]
    run(python, "-m", "pip", "install", "-qq", "--disable-pip-version-check", source, *same)
    return python


def loading():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "zrte_hr.dat"
        file.write_bytes(gzip.decompress(ZRTE.read_bytes()))
        header = 3 + -(-len(df.load(file).table.hoppings.cells) // 15)
        ours, plain = timed(lambda: df.load(file), lambda: np.loadtxt(file, skiprows=header))
    print(f"loading ZrTe: {ours / plain:.2f}× numpy.loadtxt ({ours:.3g} s, {plain:.3g} s)")


def in_own_process(name, source, **options):
    """Time and peak memory of one whole search, loading included."""
    code = (
        "import resource, time, diracfinder as df; start = time.perf_counter();"
        f"r = df.find({str(source)!r}, **{options!r}); proof = r.certificate;"
        "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss;"
        f"print(f'{name}: {{time.perf_counter() - start:.3g}} s, {{peak / 1024:.0f}} MB,',"
        "r.diagonalizations, 'diagonalizations;', r.summary, proof or '')"
    )
    # Through a shell, since a direct child would inherit this process's peak.
    subprocess.run(["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, code], check=True)


def materials():
    in_own_process("ZrTe", ZRTE, occupied=8)
    in_own_process("ZrTe, certified", ZRTE, occupied=8, certify=True)
    in_own_process("MoS2, default gaps", DATA / "mos2" / "wannier90_hr.dat.gz")
    in_own_process("tbg-244", DATA / "tbg-244" / "wt.in", occupied=122)


def scaling():
    for grid in 13, 28:
        in_own_process(f"ZrTe, first grid of {grid**3} cells", ZRTE, occupied=8, grid=grid)
    rng = np.random.default_rng(0)
    k = rng.random((2000, 3))
    for reach in 2, 5:
        table = from_blocks(np.eye(3), random_blocks(rng, 12, 3, reach=reach)).table.hoppings
        (seconds,) = timed(partial(Bands(table).sample, k, slice(5, 7)))
        print(f"{len(table.row)} hoppings: {seconds / len(k) * 1e6:.0f} µs for each k-point")


USUAL = [peers, release, new, workers, cluster, loading, materials, scaling]

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parts = {part.__name__: part for part in [*USUAL, large]}
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    with threadpool_limits(1):
        for part in [parts[name] for name in sys.argv[1:]] or USUAL:
            part()
