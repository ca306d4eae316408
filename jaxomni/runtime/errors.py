"""What jaxomni raises and warns about. Light enough to import before JAX."""

import contextlib
import contextvars
import dataclasses
import difflib
import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

Verb = TypeVar("Verb", bound=Callable[..., Any])
Item = TypeVar("Item")


class JaxomniError(Exception):
    """Base of every error that jaxomni raises on purpose."""


class InputError(JaxomniError, ValueError):
    """A file or an argument is wrong. The message says where, and what to change."""


class NeedsAnswer(InputError):
    """Only the user can say which reading is right. In a catalogue, the product is held."""


class OtherCheckpoint(InputError):
    """A checkpoint is sound, but is not of this training."""


class SolveError(JaxomniError, RuntimeError):
    """No trustworthy answer exists. `status` is "infeasible", "unbounded" or "failed"."""

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = status


class OutOfMemoryError(JaxomniError, MemoryError):
    """The work does not fit on the device, even in the smallest chunks."""


class JaxomniWarning(UserWarning):
    """The input is valid, but probably not what was meant."""


_quiet = contextvars.ContextVar("quiet", default=False)
_collectors = contextvars.ContextVar[tuple[list[str], ...]]("collectors", default=())
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """A `JaxomniWarning`, laid at the first line outside this package."""
    if _quiet.get():
        return
    for messages in _collectors.get():
        messages += [message] * (message not in messages)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxomniWarning, stacklevel=level)


@contextlib.contextmanager
def quietly(silent: bool = True) -> Iterator[None]:
    """Silence `warn` in this thread alone. The warning filters belong to all threads."""
    token = _quiet.set(silent or _quiet.get())
    try:
        yield
    finally:
        _quiet.reset(token)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """What `warn` says in this thread, whatever the filters show, so that a result can keep it."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def warned_so_far() -> list[str]:
    """Within the outermost `collected`."""
    return list(next(iter(_collectors.get()), []))


def keeps_warnings(verb: Verb) -> Verb:
    """The verb's result gets them as its `warnings`."""

    @functools.wraps(verb)
    def keeping(*arguments: Any, **options: Any) -> Any:
        with collected() as messages:
            result = verb(*arguments, **options)
        return dataclasses.replace(result, warnings=tuple(messages))

    return cast(Verb, keeping)


def distinct(*groups: Iterable[Item]) -> tuple[Item, ...]:
    return tuple(dict.fromkeys(item for group in groups for item in group))


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known name, if one is near, and then all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Known: {', '.join(names)}."


def require_choice(what: str, value: str, known: Iterable[str]) -> None:
    names = list(known)
    if value not in names:
        raise InputError(f"Unknown {what} '{value}'. {suggestion(str(value), names)}")


def require_whole(what: str, value: object, least: int, most: int, remedy: str = "") -> None:
    index = getattr(value, "__index__", None)
    if isinstance(value, bool) or index is None or not least <= index() <= most:
        raise InputError(
            f"{what} is {value!r}: give a whole number from {least:,} to {most:,}. {remedy}".strip()
        )
