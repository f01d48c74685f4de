"""Threads, executors, Dask and checkpoints, none of which may change a result."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, from_blocks, random_blocks

import diracfinder as df
from diracfinder.cli import main
from diracfinder.hamiltonian.bands import Bands
from diracfinder.results.export import plain
from diracfinder.workers import remote, runner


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
