"""The one place where bytes are read and decoded."""

import codecs
import contextlib
import os
from collections.abc import Iterator

from jaxomni.runtime.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _PlacedError(InputError):
    """Its message already says all about where the fault lies."""


@contextlib.contextmanager
def blaming(source: object, alone: bool = False) -> Iterator[None]:
    """Put the file's name in front of any `InputError`. If `alone`, no other is added later."""
    try:
        yield
    except _PlacedError:
        raise
    except InputError as error:
        message = str(error).removeprefix(f"{source}: ")
        raise (_PlacedError if alone else InputError)(f"{source}: {message}") from None


def read_bytes(path: PathLike, most: int, remedy: str = "") -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > most
            content = bytearray()
            while not too_large and (block := file.read(2**22)):
                content += block
                too_large = len(content) > most
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    if too_large:
        raise InputError(f"is larger than the limit of {most // 2**20} MB. {remedy}".strip())
    return bytes(content)


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head and head[start::2].count(0) > len(head) / 4 and not head[1 - start :: 2].count(0):
            return encoding
    return None


def decode(content: bytes) -> str:
    """Text with Unix line ends, from a file whose meaningful characters are all ASCII."""
    encoding = marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"starts as {encoding} but is damaged. Save it as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
