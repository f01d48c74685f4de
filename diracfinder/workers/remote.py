"""Tasks on any `concurrent.futures.Executor`, with the model sent to each worker once.

An executor offers no way to address a worker. So tasks travel without the model; a worker that
lacks it says so, and the task goes out again with the model, which the worker keeps. A worker
that replaces a dead one is served in the same way.
"""

import os
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from diracfinder.arrays import Array
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.eigen import STAGED_FROM

Task = Callable[..., Sequence[Array]]

# A worker keeps this many models, the newest ones, so a long track does not fill its memory.
KEPT_MODELS = 4
# A task that has met this many workers without the model takes it along, so that it must finish.
MAX_MISSES = 8

_models: dict[str, Bands] = {}
_lock = threading.Lock()
_PROCESS = uuid.uuid4().hex


def run_counted(bands: Bands, task: Task, call: Sequence[Any]) -> tuple[Sequence[Array], int]:
    """The task's fields, and the diagonalizations that it took."""
    own = bands.uncounted()
    return tuple(task(own, *call)), own.diagonalizations


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SingleThreadedBlas:
    """Holds BLAS to one thread for as long as any thread of this process asks for it."""

    def __init__(self) -> None:
        self.users, self.limiter = 0, None

    @contextmanager
    def __call__(self, large: bool) -> Iterator[None]:
        with _lock:
            if not self.users:
                if large:  # SciPy brings a second BLAS, which must be loaded to be limited
                    import scipy.linalg  # noqa: F401

                    _blas.cache_clear()
                self.limiter = _blas().limit(limits=1, user_api="blas")
            self.users += 1
        try:
            yield
        finally:
            with _lock:
                self.users -= 1
                if not self.users and self.limiter:
                    self.limiter.restore_original_limits()


_single_threaded = _SingleThreadedBlas()


def one_blas_thread(bands: Bands) -> AbstractContextManager[None]:
    """BLAS threads would fight the workers for cores, and change the last digits of results."""
    return _single_threaded(not bands.has_all or bands.count >= STAGED_FROM)


def serve(token: str, bands: Bands | None, task: Task, call: Sequence[Any], attempt: str) -> Any:
    """Runs on a worker. Returns its name and the outcome, which is None if it lacks the model.

    `attempt` makes each submission unique, since Dask would answer a repeated one from memory.
    """
    with _lock:
        if bands is not None:
            _models.setdefault(token, bands)
            for old in list(_models)[:-KEPT_MODELS]:
                del _models[old]
        bands = _models.get(token, bands)
    worker = f"{_PROCESS}-{os.getpid()}"
    if bands is None:
        return worker, None
    with one_blas_thread(bands):
        return worker, run_counted(bands, task, call)


class RemoteWorkers:
    """One model's tasks on one executor."""

    def __init__(self, executor: Executor, token: str, bands: Bands) -> None:
        self.executor, self.token, self.bands = executor, token, bands
        self.holders: set[str] = set()

    def map(self, task: Task, calls: list[Any]) -> Iterator[tuple[Sequence[Array], int]]:
        """The outcomes, in the order of `calls`."""
        running: dict[Future[Any], int] = {}
        carrier: Future[Any] | None = None
        finished: dict[int, Any] = {}
        misses: Counter[int] = Counter()
        held: list[tuple[int, str]] = []

        def submit(index: int, bands: Bands | None) -> Future[Any]:
            attempt = uuid.uuid4().hex
            future = self.executor.submit(serve, self.token, bands, task, calls[index], attempt)
            running[future] = index
            return future

        try:
            for index in range(len(calls)):
                submit(index, None)
            for wanted in range(len(calls)):
                while wanted not in finished:
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        index, (worker, outcome) = running.pop(future), future.result()
                        if outcome is None:
                            misses[index] += 1
                            held.append((index, worker))
                        else:
                            self.holders.add(worker)
                            finished[index] = outcome
                    # Tasks wait while a model is under way: they would only miss again.
                    while held and carrier not in running:
                        index, worker = held.pop()
                        # Only while those who have it are busy will it reach one who does not.
                        useful = worker not in self.holders and len(running) >= len(self.holders)
                        if useful or misses[index] >= MAX_MISSES:
                            carrier = submit(index, self.bands)
                        else:
                            submit(index, None)
                yield finished.pop(wanted)
        finally:
            for future in running:
                future.cancel()
