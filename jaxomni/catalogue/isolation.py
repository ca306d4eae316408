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
from pathlib import Path
from typing import Any

_TRIES = 2
_START_SECONDS = 300.0
# A fresh child now and then keeps memory flat however long the catalogue.
_TASKS_PER_CHILD = 1_000
_WORKER = Path(__file__).with_name("worker.py")
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ENVIRONMENT |= {"JAX_PLATFORMS": "cpu", "JAX_PLATFORM_NAME": "cpu"}
_KILLED = -9


class _SilentError(Exception):
    """The child gave no answer. `status` is its exit status; None if its time ran out."""

    def __init__(self, status: int | None) -> None:
        self.status = status


class Child:
    def __init__(self) -> None:
        self._process: Any = None
        self._tasks = 0
        self._unstartable: str | None = None
        self.cancelled = False

    def run(self, payload: bytes, timeout: float) -> dict:
        """The task's result, or {"failure": reason}."""
        status = None
        for _ in range(_TRIES):
            if self._tasks >= _TASKS_PER_CHILD:
                self.close()
            if self.cancelled:
                break
            if self._process is None and (reason := self._unstartable or self._start()):
                self._unstartable = reason
                return {"failure": f"A worker could not start: {reason}"}
            try:
                self._tasks += 1
                return self._exchange(payload, timeout)
            except _SilentError as silence:
                if (status := silence.status) is None:
                    late = f"It took more than {timeout:g} seconds; --timeout allows longer."
                    return {"failure": late}
        cause = "perhaps for lack of memory" if status == _KILLED else f"with status {status}"
        return {"failure": f"Its process died {_TRIES} times, {cause}."}

    def kill(self) -> None:
        if (process := self._process) is not None:
            process.kill()

    def close(self) -> None:
        self.kill()
        if (process := self._process) is not None:
            self._process, self._tasks = None, 0
            with contextlib.suppress(OSError), process:
                pass

    def _start(self, tries: int = _TRIES) -> str | None:
        """Why it cannot be done, if so. Importing is on no task's clock."""
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", _WORKER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT,
            )
            paths = [os.path.abspath(entry) for entry in sys.path]
            reason = self._exchange(paths, _START_SECONDS).get("failure")
        except OSError as error:
            reason = f"{sys.executable}: {error.strerror}."
        except _SilentError as silence:
            if silence.status is None:
                return f"it did not answer within {_START_SECONDS:g} seconds."
            if tries > 1 and not self.cancelled:
                return self._start(tries - 1)
            return f"Python ended with status {silence.status}; see the error output."
        if reason:
            self.close()
        return reason

    def _exchange(self, message: object, timeout: float) -> dict:
        process, expired = self._process, threading.Event()

        def expire() -> None:
            expired.set()
            process.kill()

        clock = threading.Timer(timeout, expire)
        clock.start()
        try:
            pickle.dump(message, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            # It is ending, and its own status says more than ours would.
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(2)
            self.close()
            raise _SilentError(None if expired.is_set() else process.returncode) from None
        finally:
            clock.cancel()


_own = threading.local()


def run_isolated(payload: bytes, timeout: float) -> dict:
    """For a Dask worker's threads. The child ends with the worker."""
    if not hasattr(_own, "child"):
        _own.child = Child()
    return _own.child.run(payload, timeout)
