"""The child process, run as a script: tasks on standard input, results on standard output."""

import importlib.util
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable


def main() -> None:
    # The pipes move off the standard streams. What a library prints must not mix with the results,
    # and on Windows loading a library hangs while another thread is reading standard input.
    orders, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def send(result: dict) -> None:
        pickle.dump(result, results)
        results.flush()

    try:
        sys.path[:] = pickle.load(orders)
        perform = _load()
    except BaseException as error:
        return send({"failure": f"{type(error).__name__}: {error}"})
    tasks: queue.Queue[bytes] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(orders))
        finally:
            os._exit(0)  # The parent is gone, even if it was killed.

    threading.Thread(target=listen, daemon=True).start()
    send({})
    while True:
        send(perform(tasks.get()))


def _load() -> Callable[[bytes], dict]:
    """The jaxomni that this file is part of, whichever other one is installed."""
    package = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    spec = importlib.util.spec_from_file_location("jaxomni", os.path.join(package, "__init__.py"))
    assert spec is not None and spec.loader is not None
    sys.modules["jaxomni"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["jaxomni"])
    from jaxomni.runtime.startup import own_process, start_jax

    own_process()
    start_jax(cpu_devices=1, device="cpu")
    from jaxomni.catalogue.tasks import perform

    return perform


if __name__ == "__main__":
    main()
