"""Opening a problem for a command, and the progress bar."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxomni.files.disk import blaming
from jaxomni.runtime.errors import SolveError
from jaxomni.runtime.startup import start_jax


@contextlib.contextmanager
def opened(
    path: Path,
    float64: bool = False,
    device: str | None = None,
) -> Iterator[Any]:
    """The problem in a file, with JAX started. A failed solve is reported under the file's name."""
    from jaxomni.files.documents import read_document
    from jaxomni.files.network_schema import problem_tables

    # This needs no JAX, so a typo is reported at once.
    with blaming(path):
        tables = problem_tables(read_document(path))
    start_jax(device=device)
    import jax

    from jaxomni.files.problems import problem_of

    with blaming(path):
        problem = problem_of(tables)
    try:
        with jax.enable_x64(True) if float64 else contextlib.nullcontext():
            yield problem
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
