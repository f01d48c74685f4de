"""Cuts the search's work into tasks, and runs them here, in threads or on an executor.

Task boundaries depend on the model alone, so results do not depend on the number of workers.
"""

import hashlib
import io
import math
import pickle
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, Protocol, TypeVar

import numpy as np

from diracfinder.arrays import Array, chunks
from diracfinder.hamiltonian.bands import Bands
from diracfinder.workers.processes import Job, Processes, shared_out
from diracfinder.workers.remote import RemoteWorkers, Task, run_counted

# Microseconds of work in one task: enough to hide the cost of Python and of sending it, and
# little enough to share a level of the search among a few workers.
TASK_COST = 60_000
# Less work than this stays in one piece, since waking a thread would cost more than it saves.
SHARED_FROM = 20_000

Fields = TypeVar("Fields", bound=tuple[Any, ...])
Progress = Callable[[str, int, int], None]  # stage, items done, items in all


class Journal(Protocol):
    """Keeps finished tasks. The search is deterministic, so replaying them resumes it."""

    def __contains__(self, key: str) -> bool: ...

    def get(self, key: str) -> tuple[Sequence[Array], int]:
        """A task's fields, and the diagonalizations that it took."""

    def put(self, key: str, fields: Sequence[Array], count: int) -> None:
        """Store the same, durably."""


@dataclass(frozen=True)
class Resources:
    """Where tasks run, and who hears of them. None of it affects a result."""

    threads: Executor | None = None
    executor: Executor | None = None
    journal: Journal | None = None
    progress: Progress | None = None
    processes: Processes | None = None


def fingerprint(*items: Any) -> str:
    """A digest of arrays, plain values, and tuples or lists of them."""
    digest = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            digest.update(f"{item.dtype}{item.shape}".encode())
            digest.update(np.ascontiguousarray(item).data)
        else:
            text = fingerprint(*item) if isinstance(item, tuple | list) else repr(item)
            digest.update(f"{text};".encode())
    return digest.hexdigest()


class Runner:
    """Runs tasks on one model's bands, and keeps the count of diagonalizations on them."""

    def __init__(self, bands: Bands, resources: Resources, identity: Any) -> None:
        """`identity` is whatever fixes the bands, in a form that `fingerprint` takes."""
        self.bands, self.resources, self.identity = bands, resources, identity
        self.stage = "searching"
        self._remote: RemoteWorkers | None = None

    def __getstate__(self) -> dict[str, Any]:
        # It travels only with the outcome of a search, whose caller has the model.
        return vars(self) | {"identity": None}

    def map(
        self,
        task: Task,
        output: type[Fields],
        rows: tuple[Array, ...],
        *constants: Any,
        samples: float = 1.0,
    ) -> Fields:
        """`task(bands, *rows, *constants)` in pieces, each field of its `output` joined again.

        `samples` estimates the diagonalizations for each row.
        """
        return self.start(task, output, rows, *constants, samples=samples)()

    def start(
        self,
        task: Task,
        output: type[Fields],
        rows: tuple[Array, ...],
        *constants: Any,
        samples: float = 1.0,
    ) -> Callable[[], Fields]:
        """The same, which threads begin at once. The function returned waits for it."""
        total = len(rows[0])
        cost = total * samples * self.bands.cost
        # An even number of pieces shares evenly between two workers.
        parts = 2 * math.ceil(cost / (2 * TASK_COST)) if cost > SHARED_FROM else 1
        size = max(1, math.ceil(total / parts), self.bands.least_batch)
        calls = [(*(row[part] for row in rows), *constants) for part in chunks(total, size)]
        outcomes = self._outcomes(task, calls)

        def wait() -> Fields:
            pieces, done = [], 0
            for call, (fields, count) in zip(calls, outcomes, strict=True):
                pieces.append(fields)
                self.bands.diagonalizations += count
                done += len(call[0])
                if self.resources.progress:
                    self.resources.progress(self.stage, done, total)
            if len(pieces) == 1:
                return output(*pieces[0])
            return output(*map(np.concatenate, zip(*pieces, strict=True)))

        return wait

    def packed(self, item: Any) -> bytes:
        """Pickled for another process, but for this runner and its bands, which that one has."""
        stream, names = io.BytesIO(), {id(self): "runner", id(self.bands): "bands"}

        class Pickler(pickle.Pickler):
            def persistent_id(self, item: Any) -> str | None:
                return names.get(id(item))

        Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(item)
        return stream.getvalue()

    def unpacked(self, packed: bytes) -> Any:
        """What one of our own processes has packed, now with this runner and its bands."""
        own = {"runner": self, "bands": self.bands}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> Any:
                return own[name]

        return Unpickler(io.BytesIO(packed)).load()

    @cached_property
    def _token(self) -> str:
        return fingerprint(self.identity, self.bands.first, self.bands.count)

    def _outcomes(self, task: Task, calls: list[Any]) -> Iterable[tuple[Sequence[Array], int]]:
        journal = self.resources.journal
        if journal is None:
            return self._run(task, calls)
        keys = [fingerprint(self._token, task.__name__, call) for call in calls]
        missing = [key not in journal for key in keys]
        fresh = iter(self._run(task, list(compress(calls, missing))))

        def replay(key: str, is_missing: bool) -> tuple[Sequence[Array], int]:
            if is_missing:
                journal.put(key, *next(fresh))
            return journal.get(key)

        return map(replay, keys, missing)

    def _run(self, task: Task, calls: list[Any]) -> Iterable[tuple[Sequence[Array], int]]:
        executor, processes = self.resources.executor, self.resources.processes
        if executor is not None:
            return self._workers_of(executor).map(task, calls)
        if processes and processes.executor and len(calls) > 1:
            return shared_out([_Call(self, task, call) for call in calls], processes)
        threads = self.resources.threads
        mapper: Any = threads.map if threads and len(calls) > 1 else map
        return mapper(lambda call: run_counted(self.bands, task, call), calls)

    def _workers_of(self, executor: Executor) -> RemoteWorkers:
        self._remote = self._remote or RemoteWorkers(executor, self._token, self.bands)
        return self._remote


@dataclass
class _Call(Job):
    """One task."""

    runner: Runner
    task: Task
    call: Sequence[Any]

    def here(self) -> tuple[Sequence[Array], int]:
        return run_counted(self.runner.bands, self.task, self.call)

    def elsewhere(self, executor: Executor) -> Callable[[], tuple[Sequence[Array], int]]:
        (outcome,) = self.runner._workers_of(executor).map(self.task, [self.call])
        return lambda: outcome
