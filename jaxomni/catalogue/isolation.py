"""Running a task in a child process that can be timed out, and whose crash costs only a retry.

A solver deep in native code cannot be interrupted in any other way. Each child is a pool of one,
so that it fails alone. Only bytes pass through here, so a Dask worker loads no JAX.
"""

import multiprocessing
import os
import threading
from concurrent.futures import BrokenExecutor

import loky

from jaxomni.catalogue import worker

_TRIES = 2
_START_SECONDS = 300.0
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    **dict.fromkeys(("JAX_PLATFORMS", "JAX_PLATFORM_NAME"), "cpu"),
    "PYTHONSAFEPATH": "1",
    # A child is replaced once it has grown by so many bytes. Compiled code passes loky's default.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e9",
}


class _CannotStartError(Exception):
    pass


class Child:
    def __init__(self) -> None:
        self._pool: loky.ProcessPoolExecutor | None = None
        self._unstartable: dict | None = None
        self.cancelled = False

    def run(self, payload: bytes, timeout: float) -> dict:
        """The task's result, or {"failure": reason}."""
        failure = "It was cancelled."
        for _ in range(_TRIES):
            if self.cancelled or self._unstartable:
                break
            try:
                pool = self._pool or self._start()
                return pool.submit(worker.perform, payload).result(timeout)
            except _CannotStartError as error:
                self._unstartable = {"failure": f"A worker could not start: {error}"}
            except TimeoutError:
                self.close()
                return {
                    "failure": f"It took more than {timeout:g} seconds; --timeout allows longer."
                }
            except BrokenExecutor as error:
                failure = f"Its process died {_TRIES} times. {' '.join(str(error).split())}"
            self.close()
        return self._unstartable or {"failure": failure}

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.shutdown(kill_workers=True)

    def _start(self) -> loky.ProcessPoolExecutor:
        """Importing is on no task's clock."""
        self._pool = pool = loky.ProcessPoolExecutor(
            1, initializer=worker.follow, initargs=(os.getpid(),), env=_ENVIRONMENT
        )
        if self.cancelled:
            raise _CannotStartError("it was cancelled.")
        try:
            pool.submit(worker.load).result(_START_SECONDS)
        except BrokenExecutor:
            raise
        except TimeoutError:
            raise _CannotStartError(f"no answer within {_START_SECONDS:g} seconds.") from None
        except Exception as error:
            raise _CannotStartError(f"{type(error).__name__}: {error}") from None
        return pool


_own = threading.local()


def run_isolated(payload: bytes, timeout: float) -> dict:
    """For a Dask worker's threads, each of which keeps one child."""
    if not hasattr(_own, "child"):
        # A daemon, as Dask's workers are, may have no children, lest they outlive it. Ours do not.
        multiprocessing.current_process().daemon = False
        _own.child = Child()
    return _own.child.run(payload, timeout)
