import contextlib
import gc
import json
import os

# The tests' own workers fill the cores, and BLAS threads would spin waiting for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# For the same reason, splitting a program up to compile it on several cores only adds work.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=1")

import jax
import pytest

from jaxomni.cli.app import main

jax.config.update("jax_num_cpu_devices", 2)
# As in the command: tracing makes millions of objects that last.
gc.set_threshold(500_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache(tmp_path_factory):
    """One cache for the whole run, shared with subprocesses and kept out of the user's own."""
    root = tmp_path_factory.getbasetemp()
    own = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "compiled"
    cache = os.environ.get("JAXOMNI_TEST_CACHE", str(own))
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.01"
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.01)


@pytest.fixture
def as_on_a_gpu():
    """A context in which work is traced and sized as for a GPU with `free` bytes. It still runs on
    the devices that there are.
    """
    from jaxomni.runtime import devices, memory

    @contextlib.contextmanager
    def context(free=float("inf")):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(devices, "platform", lambda: "gpu")
            patch.setattr(memory, "free_bytes", lambda: free)
            jax.clear_caches()
            try:
                yield
            finally:
                jax.clear_caches()

    return context


@pytest.fixture
def no_workers(monkeypatch, request):
    """Starting a worker takes longer than a small catalogue. A test named for them keeps them."""
    from jaxomni.catalogue import execution, tasks

    def here(jobs, timeout):
        return ((key, tasks.perform(payload)) for key, payload in jobs)

    if "workers" not in request.node.name:
        monkeypatch.setattr(execution, "local_engine", lambda _: contextlib.nullcontext(here))


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; returns exit status, output and error output."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return stop.value.code, captured.out, captured.err

    return run


@pytest.fixture
def cli_json(cli):
    def run(*arguments):
        status, out, err = cli(*arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return run
