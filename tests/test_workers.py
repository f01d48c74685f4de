"""Threads, processes, executors, Dask and checkpoints, none of which may change a result."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zoo
from helpers import ROOT, builtin, from_blocks, random_blocks

import diracfinder as df
from diracfinder.cli import main
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.shift_invert import ShiftInvert
from diracfinder.results.export import plain
from diracfinder.workers import processes, remote, runner


def model():
    return from_blocks(np.eye(3), random_blocks(np.random.default_rng(4), 6, 3, axes_only=True))


@pytest.fixture(scope="module")
def expected():
    return plain(df.find(model(), occupied=3, certify=True, workers=1))


class Counting(ProcessPoolExecutor):
    tasks = models = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        self.models += any(isinstance(argument, Bands) for argument in arguments)
        return super().submit(function, *arguments)


def test_threads(expected):
    assert plain(df.find(model(), occupied=3, certify=True, workers=3)) == expected
    with ThreadPoolExecutor(2) as pool:
        assert plain(df.find(model(), occupied=3, certify=True, executor=pool)) == expected


@pytest.fixture
def submitted(monkeypatch):
    """The names of what reaches our own processes, which here are ready before any work starts."""
    from loky import ProcessPoolExecutor as Pool

    names, start, submit = set(), processes.Processes.__init__, Pool.submit

    def ready(self, count):
        start(self, count)
        self.settled.wait()

    def noted(self, function, *arguments):
        names.add(function.__name__)
        return submit(self, function, *arguments)

    monkeypatch.setattr(processes, "START_AFTER", 0)
    monkeypatch.setattr(processes, "WORTH_SENDING", 0)
    monkeypatch.setattr(processes.Processes, "__init__", ready)
    monkeypatch.setattr(Pool, "submit", noted)
    # Under pytest-xdist or not, this is no worker of a pool.
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    return names


def unsendable():
    """A family that no pickler can take."""
    lock = threading.Lock()

    def family(m=0.5):
        with lock:
            return builtin("nodal-ring", m=m)

    return family


@pytest.mark.parametrize(
    ("work", "job"),
    [
        (lambda **given: df.find(model(), occupied=3, certify=True, **given), "serve"),
        (lambda **given: df.find(model(), occupied=[1, 3, 4], **given), "_finished"),
        (lambda **given: df.track(unsendable(), "m", (0.5, 1.5), **given), "survey"),
        (lambda **given: df.phases("haldane", {"m": (-1, 1), "phi": (1, 2)}, **given), "survey"),
    ],
)
def test_processes(work, job, submitted):
    assert plain(work(workers=2)) == plain(work(workers=1))
    assert job in submitted


def test_a_script_without_a_main_guard_runs_once():
    Path("script.py").write_text(
        "import threading, diracfinder as df\n"
        "from diracfinder.workers import processes\n"
        "processes.START_AFTER = processes.WORTH_SENDING = 0\n"
        "print('started')\n"
        "lock = threading.Lock()\n"
        "def family(m=0.0, t=0.0):\n"
        "    with lock:\n"
        "        return df.load('haldane').with_parameters(m=m, phi=t)\n"
        "print(df.phases(family, {'m': (-1, 1), 't': (-3, 3)}, workers=2).summary)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    serial = df.phases("haldane", {"m": (-1, 1), "phi": (-3, 3)}, workers=1)
    assert (done.stdout, done.stderr) == (f"started\n{serial.summary}\n", "")


def test_a_function_stays_in_the_users_process(monkeypatch):
    monkeypatch.setattr(processes, "WORTH_SENDING", 0)

    def ring(kx, ky, kz, m=0.5):
        mass, hop = m - np.cos(kx) - np.cos(ky) - np.cos(kz), np.sin(kz)
        return [[mass, hop], [hop, -mass]]

    source, limits = df.Model.from_function(ring, np.eye(3)), (0.5, 1.5)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        track = df.track(source, "m", limits, executor=pool)
    assert plain(track) == plain(df.track(source, "m", limits, workers=1))
    assert {round(event.value, 9) for event in track.events} == {1}


def test_the_model_goes_to_each_process_and_not_with_each_task(expected):
    with Counting(2, multiprocessing.get_context("spawn")) as pool:
        assert plain(df.find(model(), occupied=3, certify=True, executor=pool)) == expected
        # An executor cannot address a worker, so one copy may reach a worker that has it.
        assert pool.models <= 3
        assert pool.tasks > 20
        track = df.track("strained-graphene", "t3", (1.5, 2.5), executor=pool)
    assert plain(track) == plain(df.track("strained-graphene", "t3", (1.5, 2.5)))


def test_dask_with_a_worker_that_dies(expected, capsys):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_port=0, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        living = list(client.run(os.getpid).values())

        def kill_one(stage, done, total):
            if stage == "proving, level 1" and len(living) == 2:
                os.kill(living.pop(), 9)

        options = {"executor": client.get_executor(), "progress": kill_one}
        assert plain(df.find(model(), occupied=3, certify=True, **options)) == expected
        assert len(living) == 1
        assert main(["find", "weyl", "--no-plot", "--scheduler", cluster.scheduler_address]) == 0
    assert "2 Weyl points" in capsys.readouterr().out


KILLED = """
import os, pickle, diracfinder as df
calls = []
def die(*report):
    calls.append(report)
    if len(calls) == 8:
        os.kill(os.getpid(), 9)
df.{}, checkpoint="run.db", progress=die)
"""


def kill(call):
    done = subprocess.run([sys.executable, "-c", KILLED.format(call)], check=False)
    assert done.returncode != 0


def count_tasks(monkeypatch):
    tasks = []
    monkeypatch.setattr(
        runner, "run_counted", lambda *call: tasks.append(1) or remote.run_counted(*call)
    )
    return tasks


def test_a_killed_search_resumes(expected, monkeypatch):
    Path("model.pickle").write_bytes(pickle.dumps(model()))
    kill("find(pickle.load(open('model.pickle', 'rb')), occupied=3, certify=True")
    tasks, counts = count_tasks(monkeypatch), []
    for checkpoint in "new.db", "run.db", "run.db":
        tasks.clear()
        assert plain(df.find(model(), occupied=3, certify=True, checkpoint=checkpoint)) == expected
        counts.append(len(tasks))
    assert counts[0] - 8 >= counts[1] > counts[2] == 0


def test_a_killed_track_resumes(merging_track):
    kill("track('merging', 'p', (0.3, 1.7)")
    assert plain(df.track("merging", "p", (0.3, 1.7), checkpoint="run.db")) == plain(merging_track)


def test_a_checkpoint_of_something_else_is_refused():
    df.find("graphene", checkpoint="run.db")
    for source, options in ("kagome", {}), ("graphene", {"gap_tol": 1e-6}):
        with pytest.raises(df.InputError, match="another model, other options"):
            df.find(source, checkpoint="run.db", **options)
    text = (ROOT / "pyproject.toml").read_text()
    Path("notes.txt").write_text(text)
    with pytest.raises(df.InputError, match="cannot serve as a checkpoint"):
        df.find("graphene", checkpoint="notes.txt")
    assert Path("notes.txt").read_text() == text


@pytest.mark.thorough
def test_threads_share_the_points_of_a_sparse_solver(monkeypatch):
    threads, solve = set(), ShiftInvert.eigenpairs

    def noted(self, k):
        threads.add(threading.current_thread())
        return solve(self, k)

    monkeypatch.setattr(ShiftInvert, "eigenpairs", noted)
    monkeypatch.setattr("diracfinder.workers.runner.SHARED_FROM", np.inf)
    alone, shared = (df.find(zoo.ribbon(301), workers=n) for n in (1, 2))
    assert plain(alone) == plain(shared)
    assert len(threads) > 1
