"""The release, below everything that names it."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.3.0.dev0"


@functools.cache
def source_digest() -> str:
    """Tells apart two states of the code that bear the same version."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
