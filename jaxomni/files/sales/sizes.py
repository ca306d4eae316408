"""The limits on a history's size."""

from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError

SMALLER = "Split it by product, or sum it to days."


def require_bytes(unpacked: int) -> None:
    if unpacked > limits.HISTORY_BYTES:
        most = limits.HISTORY_BYTES // 2**20
        raise InputError(f"unpacks to more than the limit of {most} MB. {SMALLER}")


def require_cells(count: int) -> None:
    if count > limits.HISTORY_CELLS:
        most = limits.HISTORY_CELLS
        raise InputError(f"has {count:,} cells, above the limit of {most:,}. {SMALLER}")
