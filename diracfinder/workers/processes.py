"""Further processes for long work. Threads gain little, since SciPy and our own code hold the lock.

loky starts them without running the user's script again, so they work in a notebook, and with no
`__main__` guard. They take half a second to start, so the caller works on and never waits for that.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from typing import Any

# Work that has lasted this many seconds is likely to repay starting them.
START_AFTER = 0.3
# A job of fewer seconds is done sooner than it is sent and its outcome received.
WORTH_SENDING = 0.04
# The jobs that a cluster of unknown size is given at once.
CLUSTER_JOBS = 16
# Each has one core. loky would take a large model for a leak, and restart the process that keeps
# it.
ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}


def _warm() -> None:
    import scipy.linalg  # noqa: F401
    import scipy.spatial  # noqa: F401


class Processes:
    """Those of one call. They outlive it for some seconds, in case another follows."""

    def __init__(self, count: int) -> None:
        """`count` of them help the caller, which is one of the workers itself."""
        self.count = count
        self.executor: Executor | None = None
        self.settled = threading.Event()  # they are ready, or never will be
        self._timer = threading.Timer(START_AFTER, self._start)
        self._timer.daemon = True
        self._timer.start()

    def close(self) -> None:
        """Start none, if none has started."""
        self._timer.cancel()
        self.settled.set()

    def _start(self) -> None:
        import multiprocessing

        from loky import get_reusable_executor

        # Where processes cannot be had, as inside another pool's worker, the caller does it all.
        with suppress(OSError, RuntimeError, ImportError):
            if multiprocessing.parent_process() is None:
                executor = get_reusable_executor(self.count, initializer=_warm, env=ENVIRONMENT)
                executor.submit(int).result()
                self.executor = executor
        self.settled.set()


class Job:
    """A piece of work that may be done here or elsewhere, with the same outcome."""

    def here(self) -> Any:
        """Do it, and return the outcome."""
        raise NotImplementedError

    def elsewhere(self, executor: Executor) -> Callable[[], Any]:
        """Have it done, and return a function that gives the outcome, for the caller's thread."""
        raise NotImplementedError


def shared_out(
    jobs: Sequence[Job], processes: Processes | None, cluster: Executor | None = None
) -> Iterator[Any]:
    """The outcomes in order. The caller and each helper take the next job when they are free.

    Helpers join in once a job has kept the caller for long enough.
    """
    helpers = CLUSTER_JOBS if cluster else processes.count if processes else 0
    if not helpers or len(jobs) < 2:
        yield from (job.here() for job in jobs)
        return
    waiting, outcomes = iter(range(len(jobs))), [Future[Any]() for _ in jobs]
    # Outcomes can be large, so helpers run only a little ahead of the caller.
    room = threading.Semaphore(len(jobs) if cluster else 4 * helpers)

    done: dict[int, Any] = {}
    wanted = 0

    def help_out() -> None:
        progress = None
        while progress != (progress := wanted + len(done)):
            time.sleep(WORTH_SENDING)
        if processes and not cluster:
            processes.settled.wait()
        while (executor := cluster or (processes and processes.executor)) and room.acquire():
            if (n := next(waiting, None)) is None:
                return
            try:
                outcomes[n].set_result(jobs[n].elsewhere(executor))
            except BrokenExecutor:
                outcomes[n].set_result(jobs[n].here)
                return
            except BaseException as error:  # it is raised again in the caller's thread
                outcomes[n].set_exception(error)

    for _ in range(min(helpers, len(jobs) - 1)):
        threading.Thread(target=help_out, daemon=True).start()
    try:
        for wanted in range(len(jobs)):
            while wanted not in done and not outcomes[wanted].done():
                if len(done) > 4 * helpers or (n := next(waiting, None)) is None:
                    break
                done[n] = jobs[n].here()
            if wanted in done:
                yield done.pop(wanted)
            else:
                outcome, outcomes[wanted] = outcomes[wanted].result(), Future()
                room.release()
                yield outcome()
    finally:
        for _ in waiting:  # leave the helpers nothing
            pass
        room.release(helpers)
