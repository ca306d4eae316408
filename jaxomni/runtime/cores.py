"""The processor's cores, and the threads of BLAS."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any


def cores() -> int:
    """Within this process's affinity and its container's quota."""
    import loky

    return loky.cpu_count()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small products. On a busy machine, threads that wait for each other take most of
    the time.
    """
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 - it has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
