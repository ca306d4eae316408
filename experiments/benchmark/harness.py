"""Timing contenders in turn, each in a fresh process, so that its peak memory is its own."""

import contextlib
import functools
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from jaxomni.runtime.cores import cores


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    answer: Any


class Row(NamedTuple):
    work: str
    peer: str
    ours: Measurement
    theirs: Measurement | None = None


def measure(*contenders, repeats=1, warm=False):
    """A contender is (prepare, *arguments); prepare returns the function to time.

    They take turns and the best time counts, which keeps a ratio fair on a busy machine.
    With `warm`, an untimed first call takes the compiling.
    """
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in contenders]
        turns = [
            [pool.submit(_timed, *c).result() for pool, c in zip(pools, contenders, strict=True)]
            for _ in range(repeats + warm)
        ]
    return [
        runs[-1]._replace(seconds=min(run.seconds for run in runs))
        for runs in zip(*turns[warm:], strict=True)
    ]


def require_agreement(work, ours, theirs, tolerance):
    import numpy as np

    if not np.all(np.abs(np.subtract(ours, theirs)) <= tolerance):
        raise SystemExit(f"{work}: the answers disagree: {ours} against {theirs}")


def start_jax(float64=False):
    import jax

    jax.config.update("jax_num_cpu_devices", cores())
    jax.config.update("jax_enable_x64", float64)


@functools.cache
def _prepared(prepare, *arguments):
    os.dup2(2, 1)  # A peer's log must not land in the table.
    return prepare(*arguments)


def _timed(prepare, *arguments):
    work = _prepared(prepare, *arguments)
    start = time.perf_counter()
    answer = work()
    return Measurement(time.perf_counter() - start, _peak_megabytes(), answer)


def _peak_megabytes():
    # On Linux, ru_maxrss would include the parent's peak at the time of the fork.
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
