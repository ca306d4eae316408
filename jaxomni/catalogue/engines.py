"""Where tasks run. Both engines run the same function, and yield results as they arrive."""

import contextlib
import itertools
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from typing import Any

from jaxomni.catalogue.isolation import Child, run_isolated
from jaxomni.runtime.errors import InputError

Jobs = Iterator[tuple[str, bytes]]
Results = Iterator[tuple[str, dict]]
Engine = Callable[[Jobs, float], Results]

_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 60
_LEAST_IN_FLIGHT = 64
_RERUN = "Run the same command again to do what is left."


@contextlib.contextmanager
def local_engine(workers: int) -> Iterator[Engine]:
    children = [Child() for _ in range(workers)]
    idle: queue.LifoQueue[Child] = queue.LifoQueue()
    for child in children:
        idle.put(child)

    def run(payload: bytes, timeout: float) -> dict:
        child = idle.get()
        try:
            return child.run(payload, timeout)
        finally:
            idle.put(child)

    def results(jobs: Jobs, timeout: float) -> Results:
        running: dict[Any, str] = {}
        while True:
            for product, payload in itertools.islice(jobs, 2 * workers - len(running)):
                running[threads.submit(run, payload, timeout)] = product
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    threads = ThreadPoolExecutor(workers)
    try:
        yield results
    finally:
        for child in children:
            child.cancelled = True
            child.close()
        threads.shutdown(cancel_futures=True)
        for child in children:
            child.close()


@contextlib.contextmanager
def dask_engine(address: str) -> Iterator[Engine]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install ".[cluster]".') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, or leave "
            "out --scheduler to use this machine."
        ) from None

    def threads() -> int:
        try:
            return sum(client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError):
            raise InputError(f"The scheduler at {address} was lost. {_RERUN}") from None

    def results(jobs: Jobs, timeout: float) -> Results:
        running: dict[Any, str] = {}
        staffed = time.monotonic()
        while True:
            if count := threads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _PATIENCE_SECONDS:
                raise InputError(
                    f"The scheduler has no workers: start `dask worker {address}`. {_RERUN}"
                )
            room = max(_LEAST_IN_FLIGHT, 4 * count) - len(running)
            for product, payload in itertools.islice(jobs, max(room, 0)):
                running[client.submit(run_isolated, payload, timeout, pure=False)] = product
            if not running:
                return
            with contextlib.suppress(TimeoutError, CancelledError):
                distributed.wait(list(running), timeout=2, return_when=FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                try:
                    result = future.result(timeout=2)
                except TimeoutError:
                    continue  # Its worker died holding the result, and Dask is doing it again.
                except (CancelledError, OSError):
                    raise InputError(f"The scheduler at {address} was lost. {_RERUN}") from None
                except Exception as error:
                    result = {"failure": f"The cluster could not run it: {error}"}
                yield running.pop(future), result

    with client:
        yield results
