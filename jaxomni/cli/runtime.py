"""Starting JAX for a command, and the progress bar."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jaxomni.errors import InputError, SolveError, require_choice

if TYPE_CHECKING:
    from jaxomni.model.problem import Problem


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
                jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if device is not None:
        platform = {"cuda": "gpu"}.get(device.lower(), device.lower())
        require_choice("device", platform, ("cpu", "gpu", "tpu"))
        try:
            jax.devices(platform)
        except RuntimeError:
            raise InputError(
                f"--device is {device}, but JAX finds none here. For an NVIDIA GPU, install "
                'jaxomni with its extra: pip install ".[cuda]". Otherwise use --device cpu.'
            ) from None
        jax.config.update("jax_default_device", platform)


@contextlib.contextmanager
def opened(path: Path, float64: bool = False, device: str | None = None) -> Iterator["Problem"]:
    """The problem in a file, with JAX started. A failed solve is reported under the file's name."""
    from jaxomni.files.schema import ProblemFile, read_checked

    # Before JAX is imported, so that a typo is reported at once.
    read_checked(path, ProblemFile)
    start_jax(device=device)
    import jax

    from jaxomni.files.problems import load_problem

    try:
        with jax.enable_x64(True) if float64 else contextlib.nullcontext():
            yield load_problem(path)
    except SolveError as error:
        raise SolveError(f"{path}: {error}", error.status) from None


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error, and only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
