"""Processes that run on the device, or on the CPU alone. The parent starts no backend itself."""

import multiprocessing
import os
import platform
import warnings
from concurrent.futures import ProcessPoolExecutor

import jax

from jaxomni.runtime.errors import JaxomniWarning
from jaxomni.runtime.startup import start_platform

CPU_CORES = 2


def cores():
    """Their numbers. Only Linux says which are ours."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def pool(count, device, cpu_devices=CPU_CORES, pinned=False):
    """On the CPU, or else the default device. Pinned, each of its CPU devices has one core."""
    spawn = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(count, spawn, _start, (device, cpu_devices, pinned))


def _start(device, cpu_devices, pinned):
    if pinned and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores()[:cpu_devices])
    # Several processes share the GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_num_cpu_devices", cpu_devices)
    if device == "cpu":
        start_platform(device)
    warnings.filterwarnings("ignore", "overflow encountered", module=".*cuda_peer")


def describe(device):
    """The platform in use, and its name. A plugin that cannot start is an error here."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", JaxomniWarning)
        start_platform(device)
    first, *others = jax.devices()
    if first.platform == "cpu":
        return "cpu", processor()
    software = first.client.platform_version.splitlines()[-1]
    return first.platform, f"{1 + len(others)} × {first.device_kind} ({software})"


def processor():
    if os.path.exists("/proc/cpuinfo"):
        with open("/proc/cpuinfo") as lines:
            names = [line.partition(":")[2].strip() for line in lines if "model name" in line]
        if names:
            return names[0]
    return platform.machine()
