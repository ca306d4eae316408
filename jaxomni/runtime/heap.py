"""Keeping a program's working memory from one call to the next.

XLA allocates it afresh for each call. If glibc has handed it back to the system in between, every
page is faulted in again, which can make a gradient take half as long again.
"""

import functools

import numpy as np

# glibc never keeps a block of 32 MiB or more.
_LARGEST_KEPT = 31 * 2**20


@functools.cache
def keep_freed_blocks() -> None:
    """glibc keeps freed blocks up to the size of the largest that it has seen freed (see
    M_MMAP_THRESHOLD in mallopt(3)). This one is never touched, so it takes no memory.
    """
    np.empty(_LARGEST_KEPT, np.uint8)
