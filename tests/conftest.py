"""Seeded Hypothesis, and the results that several test files share."""

import os
import sys

import pytest
from helpers import DATA, builtin
from hypothesis import HealthCheck, settings

import diracfinder as df
from diracfinder.workers import processes

# The processes of pytest-xdist inherit this. Each has one core, so BLAS threads only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# So would further processes. test_workers.py starts them where it needs them.
processes.START_AFTER = 3600

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the costlier tests too")


def pytest_runtest_setup(item):
    if item.get_closest_marker("thorough") and not item.config.getoption("--thorough"):
        pytest.skip("needs --thorough")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def skip_without_data():
    if not DATA.is_dir():
        pytest.skip("../shared/data is absent")


@pytest.fixture(scope="session")
def zrte():
    skip_without_data()
    return df.find(DATA / "zrte" / "wannier90_hr.dat.gz", occupied=8)


@pytest.fixture(scope="session")
def zrsis():
    skip_without_data()
    return df.find(DATA / "zrsis" / "wannier90_hr.dat_nsymm16.gz", occupied=12)


@pytest.fixture(scope="session")
def merging_track():
    return df.track(builtin("merging"), "p", (0.3, 1.7))
