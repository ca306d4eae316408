"""Setting JAX up in a process that jaxomni owns: the command line's, or a worker's."""

import atexit
import contextlib
import gc
import logging
import logging.handlers
import os
from collections.abc import Callable, Iterator

from jaxomni.runtime.cores import cores
from jaxomni.runtime.errors import InputError, require_choice, warn

_IF_ABSENT = {
    "cpu": "JAX was started without it.",
    "gpu": 'For an NVIDIA GPU, install jaxomni with its extra: pip install ".[cuda]".',
    "tpu": 'For a TPU, pip install "jax[tpu]".',
}

_owned = False


def own_process() -> None:
    """Say that no user's code runs in this process."""
    global _owned
    _owned = True
    # Or else Python's helper processes would import from the user's folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    # Importing and tracing make millions of objects that last. Looking for garbage among them,
    # then and at the exit, takes a third of a short run.
    gc.set_threshold(500_000, 20, 20)
    atexit.register(gc.freeze)


def start_jax(cpu_devices: int | None = None, device: str | None = None) -> None:
    """One CPU device per core, and compiled code kept between runs. The library sets neither."""
    import jax
    import platformdirs

    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    if not chosen:
        # Refused once JAX is running, as when the command is called from Python.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cpu_devices or cores())
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError):
            cache = platformdirs.user_cache_path("jaxomni", ensure_exists=True)
            if os.access(cache, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(cache))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.01)
    if _owned:
        # Or else JAX takes three quarters of a GPU's memory, and a second command finds none.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    start_platform(device)


def start_platform(device: str | None) -> None:
    """The one named, or else the best that starts."""
    import jax

    platform = device and {"cuda": "gpu"}.get(device.lower(), device.lower())
    if platform is not None:
        require_choice("device", platform, _IF_ABSENT)
    if platform == "cpu":
        # JAX otherwise starts every plugin that is installed, and stops if one fails.
        jax.config.update("jax_platforms", "cpu")
    with _plugin_failures() as failures:
        try:
            jax.devices()
        # JAX fails an assertion if it is kept to CUDA and sees no card.
        except (RuntimeError, AssertionError) as error:
            causes = [*failures(), str(error) or "It finds no device."]
            raise InputError(_with_remedy("JAX cannot start.", causes)) from None
        causes = failures()
    if platform is None:
        if causes and jax.default_backend() == "cpu":
            warn(" ".join(["This runs on the CPU.", *causes]))
        return
    try:
        jax.devices(platform)
    except RuntimeError:
        installed = causes and platform == "gpu"
        causes += [] if installed else [_IF_ABSENT[platform]]
        absent = f"--device is {device}, but JAX finds none here."
        raise InputError(_with_remedy(absent, causes)) from None
    jax.config.update("jax_default_device", platform)


def _with_remedy(problem: str, causes: list[str]) -> str:
    if only := os.environ.get("JAX_PLATFORMS"):
        causes = [f"JAX_PLATFORMS keeps it to {only}: unset that to allow every device.", *causes]
    return "\n".join([problem, *causes, "To run on the CPU, use --device cpu."])


@contextlib.contextmanager
def _plugin_failures() -> Iterator[Callable[[], list[str]]]:
    """A plugin that fails as it loads raises nothing: JAX logs a traceback, and goes on."""
    logger, log = logging.getLogger("jax"), logging.handlers.BufferingHandler(1000)
    log.addFilter(lambda record: bool(record.exc_info))
    logger.addHandler(log)
    try:
        yield lambda: [
            f"One of JAX's plugins cannot start: {record.exc_info[1]}"
            for record in log.buffer
            if record.exc_info
        ]
    finally:
        logger.removeHandler(log)
