"""Hold the device that JAX finds to the CPU, and time both: python -m experiments.accelerator

It prints one Markdown table, and exits with status 1 if any result disagrees.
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
    seconds: tuple[float, ...] = ()  # on the device, and then on the CPU

    @property
    def agrees(self):
        return bool(self.difference <= self.allowed)


def checked(quick, on):
    """Compiling takes most of the time, so the cases share the cores."""
    count, wanted = min(max(len(workers.cores()) // 2, 1), 6), checks.checks(quick)
    if on == "cpu":
        # It is held to itself: two devices against one, and in the lowest precision alone.
        wanted = [c._replace(allowed=dict([min(c.allowed.items())])) for c in wanted]
    with workers.pool(count, None) as device, workers.pool(count, "cpu", 1) as cpu:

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


def timed(quick, on, with_peer):
    """Both sides compile at once. They then take turns, and the best time counts."""
    first, *others = timings.timings(quick)
    with (
        workers.pool(1, None, pinned=on == "cpu") as device,
        workers.pool(1, "cpu", pinned=True) as cpu,
    ):

        def best_of(*contenders):
            for warming in [pool.submit(timings.timed, *call) for pool, *call in contenders]:
                warming.result()
            turns = [
                [pool.submit(timings.timed, *call).result() for pool, *call in contenders]
                for _ in range(1 if quick else _TURNS)
            ]
            seconds, results = np.min(turns, axis=0)[:, 0], np.array(turns)[..., 1]
            return seconds, np.max(np.abs(results / results[0, -1] - 1), axis=0)

        for timing in first, *others:
            pools = (device,) if on == "cpu" else (device, cpu)
            contenders = [(pool, timing.job, timing.arguments) for pool in pools]
            peer = [(device, timings.by_hand, first.arguments)] * (timing is first and with_peer)
            seconds, misses = best_of(*peer, *contenders)
            yield Row(
                timing.name, misses[len(peer) :].max(), timing.allowed, (*seconds[len(peer) :],)
            )
            if peer:
                name = "the same by a hand-written CUDA kernel"
                yield Row(name, misses[0], timing.allowed, (seconds[0], *seconds[2:]))


def table(rows):
    yield "| work | difference | allowed | device, s | CPU, s | times as fast |"
    yield "|---|--:|--:|--:|--:|--:|"
    for row in rows:
        difference = f"{row.difference:.0e}" if row.difference else "0"
        times = [_digits(seconds) for seconds in row.seconds]
        times += [_digits(row.seconds[1] / row.seconds[0])] if row.seconds[1:] else []
        cells = row.work, difference if row.agrees else f"**{difference}**", f"{row.allowed:.0e}"
        yield f"| {' | '.join([*cells, *times, '', '', ''][:6])} |"


def _digits(number):
    return np.format_float_positional(number, 3, unique=False, fractional=False, trim="-")


def _say(text):
    print(text, file=sys.stderr, flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m experiments.accelerator", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few cases and tiny sizes, for tests")
    parser.add_argument("--device", help="gpu or tpu: fail if JAX finds none")
    options = parser.parse_args(arguments)
    try:
        with workers.pool(1, None) as pool:
            on, name = pool.submit(workers.describe, options.device).result()
    except (jo.InputError, jo.JaxomniWarning) as error:
        parser.exit(2, f"Error: {error}\n")
    with_peer = "cuda" in name or os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
    if with_peer and not util.find_spec("numba"):
        parser.exit(2, 'Error: the CUDA kernel needs Numba: pip install ".[cuda-peer]"\n')

    rows = []
    for part in checked(options.quick, on), timed(options.quick, on, with_peer):
        for row in part:
            _say(f"{'agrees' if row.agrees else 'DISAGREES'}: {row.work}")
            rows.append(row)
    versions = [f"Python {platform.python_version()}", f"JAX {metadata.version('jax')}"]
    versions += [f"Numba {metadata.version('numba')}"] * with_peer
    print(f"Device: {name}. CPU: {workers.CPU_CORES} cores of {workers.processor()}.")
    print(f"jaxomni {jo.__version__}, {', '.join(versions)}.\n")
    print("\n".join(table(rows)))
    return int(not all(row.agrees for row in rows))


if __name__ == "__main__":
    sys.exit(main())
