"""Training checkpoints: a NumPy archive of plain arrays, never a pickle."""

import io
import itertools
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxomni.files.disk import PathLike, blaming, read_bytes
from jaxomni.files.writing import is_stream, write_whole
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, OtherCheckpoint, warn

VERSION = 1
_START_AGAIN = "To start afresh, remove it."


@dataclass(frozen=True)
class CheckpointFile:
    """Saves training every 50 steps. With `resume`, training continues from the file, if any.

    Without it, a file that is there already is kept as PATH.1, or under the next free number.
    """

    path: PathLike
    resume: bool = False

    def save(self, fingerprint: str, arrays: list[np.ndarray]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, *arrays, version=VERSION, fingerprint=fingerprint)
        write_whole(self.path, buffer.getvalue())

    def load(self, fingerprint: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        """Training calls this once, before it first saves."""
        if not self.resume:
            _set_aside(Path(self.path))
            return None
        if not Path(self.path).exists():
            message = f"There is no checkpoint at {self.path}, so training starts afresh."
            warn(message)
            return None
        with blaming(self.path):
            content = read_bytes(self.path, 10 * limits.DOCUMENT_BYTES)
            try:
                with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                    version, theirs = int(archive["version"]), str(archive["fingerprint"])
                    arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 2)]
            except (
                OSError,
                ValueError,
                KeyError,
                EOFError,
                TypeError,
                NotImplementedError,
                RuntimeError,
                zipfile.BadZipFile,
                zlib.error,
            ):
                raise InputError(f"is damaged, or is no checkpoint. {_START_AGAIN}") from None
            if version != VERSION:
                raise InputError(f"version is {version}: this jaxomni reads {VERSION}. Upgrade it.")
        if theirs != fingerprint or [a.shape for a in arrays] != [a.shape for a in like]:
            raise OtherCheckpoint(
                f"{self.path}: is from training with another problem, rule, seed or settings. "
                f"{_START_AGAIN}"
            )
        return arrays


def _set_aside(path: Path) -> None:
    if not path.is_file() or is_stream(path):
        return
    names = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    try:
        path.rename(aside)
    except OSError as error:
        raise InputError(
            f"{path}: is from earlier training, and cannot be set aside ({error.strerror}). "
            "Resume it, or choose another path."
        ) from None
    warn(
        f"Training starts afresh, and the earlier checkpoint is kept as {aside}. To continue from "
        f"that instead, rename it to {path.name} and give resume=True."
    )
