"""The one place where bytes are written."""

import contextlib
import os
import re
import secrets
import shutil
import sys
import tempfile
from pathlib import Path

from jaxomni.files.disk import PathLike
from jaxomni.runtime.errors import InputError


def write_whole(path: PathLike, content: str | bytes, like: Path | None = None) -> None:
    """A file appears complete or not at all, and an older one survives any failure.

    A stream or a device is written through, and never replaced. A new file takes the owner and
    permissions of the one that it is `like`.
    """
    data = content.encode() if isinstance(content, str) else content
    try:
        if (descriptor := _descriptor(path)) is not None:
            sys.stdout.flush()
            sys.stderr.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif is_stream(path):
            with open(path, "ab") as stream:
                stream.write(data)
        else:
            _replace(Path(os.path.realpath(path)), data, like)
    except OSError as error:
        raise _unwritable(path, error) from None


def is_stream(path: PathLike) -> bool:
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or _descriptor(path) is not None


def check_output(path: PathLike, *inputs: PathLike | None, folder: bool = False) -> None:
    """Refuse a bad destination before the work is done rather than after."""
    try:
        if is_stream(path) and not folder:
            return
        target = Path(os.path.realpath(path))
        for source in inputs:
            if source and target.exists() and os.path.exists(source) and target.samefile(source):
                raise InputError(
                    f"{path}: is also an input, and would be lost. Choose another name."
                )
        if os.path.exists(path) and os.path.isdir(path) != folder:
            needed = "folder" if folder else "file"
            raise InputError(f"{path}: exists and is not a {needed}. Give the name of a {needed}.")
        _require_writable(target)
        # Permission bits do not show a read-only disk, or what the superuser may not do: try it.
        places = [target, *target.parents] if folder else target.parents
        with tempfile.TemporaryFile(dir=next(place for place in places if place.exists())):
            pass
    except OSError as error:
        raise _unwritable(path, error) from None


def _replace(target: Path, data: bytes, like: Path | None) -> None:
    _require_writable(target)
    like = target if target.exists() else like
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as file:
            if like:
                # Before the content, so that a private file is never readable by others.
                with contextlib.suppress(OSError, AttributeError):
                    os.chown(draft, like.stat().st_uid, like.stat().st_gid)
                with contextlib.suppress(OSError):
                    shutil.copymode(like, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _require_writable(target: Path) -> None:
    if target.is_file() and not os.access(target, os.W_OK):
        raise PermissionError(0, "it is read-only")


def _descriptor(path: PathLike) -> int | None:
    """The open file that a name such as /dev/stdout stands for; it must not be reopened."""
    name = os.path.abspath(path)
    for _ in range(16):
        folder, last = os.path.split(name)
        if last.isdigit() and re.fullmatch(
            f"/dev/fd|/proc/{os.getpid()}/fd", os.path.realpath(folder)
        ):
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(os.path.realpath(folder), os.readlink(name))
    return None


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror}). Choose another path.")
