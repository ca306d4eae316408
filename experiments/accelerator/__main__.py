"""Compare the results of the device that JAX finds with the CPU's, and time both.

It prints one Markdown table. The exit status is 1 if any result disagrees, and 2 if it cannot run.
"""

import argparse
import os
import platform
import sys
from importlib import metadata, util
from typing import NamedTuple

import numpy as np

import jaxomni as jo
from experiments.accelerator import checks, timings, workers

_TURNS = 3


class Row(NamedTuple):
    work: str
    difference: float
    allowed: float
    on_device: float | None = None  # seconds
    on_cpu: float | None = None

    @property
    def agrees(self):
        return bool(self.difference <= self.allowed)


def checked(quick, on):
    """Compiling takes most of the time, so the cases share the cores."""
    count, wanted = min(max(len(workers.cores()) // 2, 1), 6), checks.checks(quick)
    if on == "cpu":
        # It is compared with itself: two devices against one, and in the lowest precision alone.
        wanted = [c._replace(allowed=dict([min(c.allowed.items())])) for c in wanted]
    with workers.pool(count, on) as device, workers.pool(count, "cpu", 1) as cpu:

        def started(pool, check, precision):
            return [pool.submit(checks.run, check.job, case, precision) for case in check.cases]

        references = [started(cpu, check, "float64") for check in wanted]
        results = [{p: started(device, check, p) for p in check.allowed} for check in wanted]
        for check, reference, by_precision in zip(wanted, references, results, strict=True):
            for precision, found in by_precision.items():
                pairs = zip(found, reference, strict=True)
                misses = [checks.difference(a.result(), b.result()) for a, b in pairs]
                for case, miss in zip(check.cases, misses, strict=True):
                    if not miss <= check.allowed[precision]:
                        _say(f"{check.name} {case} in {precision} differs by {miss:.1e}")
                cases = f", {len(misses)} cases" if misses[1:] else ""
                name = f"{check.name}{cases}, {precision}"
                yield Row(name, np.max(misses), check.allowed[precision])


def timed(quick, on, peer):
    """`peer` names the CUDA kernel's row, if it is to run."""
    with workers.pool(1, on) as device, workers.pool(1, "cpu", pinned=True) as cpu:
        for timing in timings.timings(quick):
            contenders = {"cpu": (cpu, timing.job)}
            if on != "cpu":
                contenders["device"] = device, timing.job
            if peer and timing.by_hand:
                contenders["peer"] = device, timing.by_hand
            seconds, misses = _in_turns(contenders, timing.arguments, 1 if quick else _TURNS)
            miss = misses.get("device", misses["cpu"])
            yield Row(timing.name, miss, timing.allowed, seconds.get("device"), seconds["cpu"])
            if "peer" in contenders:
                yield Row(peer, misses["peer"], timing.allowed, seconds["peer"], seconds["cpu"])


def _in_turns(contenders, arguments, turns):
    """By name: the best seconds, and the largest difference from the first contender's result."""

    def start(pool, job):
        return pool.submit(timings.timed, job, arguments)

    for compiling in [start(*contender) for contender in contenders.values()]:
        compiling.result()
    runs = [[start(*contender).result() for contender in contenders.values()] for _ in range(turns)]
    seconds, results = np.transpose(runs)
    found = seconds.min(1), np.abs(results / results[0, 0] - 1).max(1)
    return (dict(zip(contenders, numbers, strict=True)) for numbers in found)


def table(rows):
    yield "| work | difference | allowed | device, s | CPU, s | times as fast |"
    yield "|---|--:|--:|--:|--:|--:|"
    for row in rows:
        difference = f"{row.difference:.0e}" if row.difference else "0"
        cells = row.work, difference if row.agrees else f"**{difference}**", f"{row.allowed:.0e}"
        times = row.on_device, row.on_cpu, row.on_device and row.on_cpu / row.on_device
        yield f"| {' | '.join([*cells, *map(_digits, times)])} |"


def _digits(number):
    if number is None:
        return ""
    return np.format_float_positional(number, 3, unique=False, fractional=False, trim="-")


def _say(text):
    print(text, file=sys.stderr, flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m experiments.accelerator", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few cases and tiny sizes, for tests")
    parser.add_argument("--device", help="cpu, gpu or tpu; by default the best that JAX finds")
    options = parser.parse_args(arguments)
    try:
        with workers.pool(1, None) as pool:
            on, name = pool.submit(workers.describe, options.device).result()
    except (jo.InputError, jo.JaxomniWarning) as error:
        parser.exit(2, f"Error: {error}\n")
    peer = "the same by a hand-written CUDA kernel" if "cuda" in name else None
    if os.environ.get("NUMBA_ENABLE_CUDASIM") == "1" and options.quick:
        peer = "the same by the CUDA kernel, in Numba's simulator"
    if peer and not util.find_spec("numba"):
        parser.exit(2, 'Error: the CUDA kernel needs Numba: pip install ".[cuda-peer]"\n')

    rows = []
    for part in checked(options.quick, on), timed(options.quick, on, peer):
        for row in part:
            _say(f"{'agrees' if row.agrees else 'DISAGREES'}: {row.work}")
            rows.append(row)
    versions = [f"Python {platform.python_version()}", f"JAX {metadata.version('jax')}"]
    versions += [f"Numba {metadata.version('numba')}"] * bool(peer)
    print(f"Device: {name}. CPU: {workers.CPU_CORES} cores of {workers.processor()}.")
    print(f"jaxomni {jo.__version__}, {', '.join(versions)}.\n")
    print("\n".join(table(rows)))
    return int(not all(row.agrees for row in rows))


if __name__ == "__main__":
    sys.exit(main())
