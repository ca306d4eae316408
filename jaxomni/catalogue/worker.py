"""What runs in a child process."""

import functools
import os
import signal
import threading
import time

from jaxomni.runtime.startup import own_process, start_jax


def follow(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and end with it, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@functools.cache
def load() -> None:
    own_process()
    start_jax(cpu_devices=1, device="cpu")
    import jaxomni.catalogue.tasks  # noqa: F401


def perform(payload: bytes) -> dict:
    load()
    from jaxomni.catalogue import tasks

    return tasks.perform(payload)
