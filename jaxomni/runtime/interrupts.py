"""Waiting for native code in a way that Ctrl-C can end."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def interruptibly(work: Callable[[], T]) -> T:
    """`work` must release the GIL. If interrupted, it runs on until it, or Python, ends."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    # An executor's threads would be waited for at exit.
    threading.Thread(target=run, daemon=True).start()
    while not wait([result], timeout=0.2).done:
        pass
    return result.result()
