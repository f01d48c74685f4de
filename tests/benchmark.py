"""Times diracfinder beside NodeFinder, and measures how it scales.

    python tests/benchmark.py              every part but `large`
    python tests/benchmark.py peers start  only these parts

Parts on materials need ../shared/data.
"""

import gzip
import os
import platform
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from helpers import DATA, brute_force, builtin, distances, from_blocks, random_blocks, touchings
from threadpoolctl import threadpool_limits

import diracfinder as df
from diracfinder.bloch.bands import Bands

ZRTE = DATA / "zrte" / "wannier90_hr.dat.gz"
ZRSIS = DATA / "zrsis" / "wannier90_hr.dat_nsymm16.gz"
MOS2 = DATA / "mos2" / "wannier90_hr.dat.gz"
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
    repeats = 3 if model.size > 8 else 25
    (ours,) = timed(lambda: df.find(model, occupied=occupied, workers=1), repeats=repeats)
    theirs, calls, features = nodefinder_run(model, occupied)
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


def workers():
    """Bare diagonalizations take turns with the search, to show what the machine allows."""
    model = df.load(ZRTE)
    halves = [model.hamiltonian(k) for k in np.random.default_rng(0).random((2, 2500, 3))]
    with ThreadPoolExecutor(2) as pool:
        one, two, serial, shared = timed(
            *(partial(df.find, model, occupied=8, workers=n) for n in (1, 2)),
            lambda: list(map(np.linalg.eigh, halves)),
            lambda: list(pool.map(np.linalg.eigh, halves)),
            repeats=15,
        )
    print(
        f"two workers on ZrTe: {one / two:.2f}× ({one:.3g} s, {two:.3g} s); "
        f"on bare eigh: {serial / shared:.2f}×"
    )


def sampled_stacks(action, seconds=5):
    """Repeats the action under Linux's perf. Each sample lists libraries, innermost first."""
    with tempfile.TemporaryDirectory() as folder:
        record = f"perf record -q -o samples -e cpu-clock -F 997 -p {os.getpid()}"
        with subprocess.Popen([*record.split(), "--call-graph=dwarf,2048"], cwd=folder) as sampler:
            time.sleep(1)
            until = time.perf_counter() + seconds
            while time.perf_counter() < until:
                action()
            sampler.send_signal(signal.SIGINT)
        listing = "perf script -i samples -F ip,dso --no-inline --max-stack 4"
        text = subprocess.check_output(listing.split(), cwd=folder, text=True)
    stacks = (re.findall(r"([^/(]+)\)$", sample, re.MULTILINE) for sample in text.split("\n\n"))
    return [stack for stack in stacks if stack]


def profile():
    """The share of a search inside OpenBLAS, whose routines also call libm and libc."""
    if not shutil.which("perf"):
        print("profile: skipped, since perf is not installed")
        return
    for source, occupied in (ZRTE, 8), (ZRSIS, 12), (MOS2, 28):
        model = df.load(source)
        search = partial(df.find, model, occupied=occupied, workers=1)
        search()
        stacks = sampled_stacks(search)
        inside = statistics.mean(any("openblas" in name for name in stack) for stack in stacks)
        innermost = Counter(stack[0][:17] for stack in stacks).most_common(5)
        shares = ", ".join(f"{count / len(stacks):.1%} {name}" for name, count in innermost)
        print(f"profile of {model.name}: {inside:.1%} in calls to OpenBLAS | own code: {shares}")


def start():
    with tempfile.TemporaryDirectory() as folder:
        command = Path(sys.executable).with_name("diracfinder"), "find", "graphene", "--no-plot"
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        imports = sys.executable, "-c", "import numpy, h5py"
        ours, bare = timed(partial(run, command), partial(run, imports), repeats=15)
    print(f"whole command: {ours / bare:.2f}× the bare imports ({ours:.3g} s, {bare:.3g} s)")


def loading():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "zrte_hr.dat"
        file.write_bytes(gzip.decompress(ZRTE.read_bytes()))
        header = 3 + -(-len(df.load(file).table.hoppings.cells) // 15)
        ours, plain = timed(lambda: df.load(file), lambda: np.loadtxt(file, skiprows=header))
    print(f"loading ZrTe: {ours / plain:.2f}× numpy.loadtxt ({ours:.3g} s, {plain:.3g} s)")


def tracking():
    cost = df.track("merging", "p", (0.3, 1.7)).diagonalizations
    (seconds,) = timed(lambda: df.track("merging", "p", (0.3, 1.7)), repeats=3)
    finds = cost / df.find("merging").diagonalizations
    print(f"tracking merging: {seconds:.3g} s, {cost} diagonalizations, as {finds:.1f} searches")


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
    in_own_process("ZrSiS", ZRSIS, occupied=12)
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


def large():
    in_own_process("tbg-2188", DATA / "tbg-2188" / "wt.in", energy=(-0.05, 0.05))


USUAL = [peers, workers, profile, start, loading, tracking, materials, scaling]

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parts = {part.__name__: part for part in [*USUAL, large]}
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    with threadpool_limits(1):
        for part in [parts[name] for name in sys.argv[1:]] or USUAL:
            part()
