"""The one place where bytes are read and decoded."""

import contextlib
import os
from collections.abc import Iterator

from jaxomni.runtime.errors import InputError

PathLike = str | os.PathLike[str]

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "ascii")
# The commonest on Windows. Each one more makes a wrong guess likelier.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949")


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


def decode(
    content: bytes, encoding: str | None = None, code_page: str | None = None
) -> tuple[str, str]:
    """The text, with Unix line ends, and the encoding that it was read in. `code_page` is the
    encoding only if the text is not Unicode.
    """
    if encoding is None:
        import chardet

        encoding = chardet.detect(
            content,
            include_encodings=_UNICODE if code_page else _UNICODE + _CODE_PAGES,
            no_match_encoding=None if code_page else "cp1252",
            max_bytes=len(content) + 1,
            compat_names=False,
        )["encoding"]
    try:
        text = content.decode(encoding := encoding or code_page or "utf-8")
    except LookupError:
        raise InputError(f"--encoding is '{encoding}': give one such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(
            f"is not text in {encoding} ({error}). Save it as UTF-8, or check --encoding."
        ) from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text, encoding
