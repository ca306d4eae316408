"""The child process: tasks in on standard input, results out on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading


def main() -> None:
    # Whatever a library prints must not mix with the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tasks: queue.Queue[bytes] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent is gone, even if it was killed.

    threading.Thread(target=listen, daemon=True).start()

    from jaxomni.runtime.devices import start_jax

    start_jax(cpu_devices=1, device="cpu")
    from jaxomni.catalogue.tasks import perform

    result: dict = {}
    while True:
        pickle.dump(result, results)
        results.flush()
        result = perform(tasks.get())


if __name__ == "__main__":
    main()
