"""Running a task in a child process that can be timed out, and whose crash costs only a retry.

A solver deep in native code cannot be interrupted in any other way. Each calling thread keeps one
child, which reuses its compiled code. Only bytes pass through here, so a Dask worker loads no JAX.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from typing import Any

_TRIES = 2
# A fresh child now and then keeps memory flat however long the catalogue.
_TASKS_PER_CHILD = 1_000
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    def __init__(self) -> None:
        self._process: Any = None
        self._tasks = 0
        self.cancelled = False

    def run(self, payload: bytes, timeout: float) -> dict:
        """The task's result, or {"failure": reason}."""
        for _ in range(_TRIES):
            if self.cancelled:
                break
            expired = threading.Event()
            with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                return self._exchange(payload, timeout, expired)
            self.close()
            if expired.is_set():
                return {
                    "failure": f"It took more than {timeout:g} seconds; --timeout allows longer."
                }
        return {"failure": f"Its process died {_TRIES} times, perhaps for lack of memory."}

    def kill(self) -> None:
        if (process := self._process) is not None:
            process.kill()

    def close(self) -> None:
        self.kill()
        if (process := self._process) is not None:
            self._process = None
            with contextlib.suppress(OSError), process:
                pass

    def _exchange(self, payload: bytes, timeout: float, expired: threading.Event) -> dict:
        if self._tasks >= _TASKS_PER_CHILD:
            self.close()
        if self._process is None:
            self._tasks, self._process = (
                0,
                subprocess.Popen(
                    [sys.executable, "-P", "-m", "jaxomni.catalogue.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD,
                ),
            )
            pickle.load(self._process.stdout)  # It is ready: importing is not on the task's clock.

        def expire() -> None:
            expired.set()
            self.kill()

        clock = threading.Timer(timeout, expire)
        clock.start()
        try:
            self._tasks += 1
            pickle.dump(payload, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        finally:
            clock.cancel()


_own = threading.local()


def run_isolated(payload: bytes, timeout: float) -> dict:
    """For a Dask worker's threads. The child ends with the worker."""
    if not hasattr(_own, "child"):
        _own.child = Child()
    return _own.child.run(payload, timeout)
