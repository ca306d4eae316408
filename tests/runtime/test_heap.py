import platform
import subprocess
import sys

import pytest

COUNT_FAULTS = """
import resource, sys
from jaxomni.runtime.heap import keep_freed_blocks

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    blocks = [b"x" * 2**23 for _ in range(3)]
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

if sys.argv[1] == "True":
    keep_freed_blocks()
print(min(faults() for _ in range(5)))
"""


def faults(kept):
    return int(subprocess.check_output([sys.executable, "-c", COUNT_FAULTS, str(kept)]))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators differ")
def test_freed_blocks_are_not_faulted_in_again():
    if not (otherwise := faults(kept=False)):
        pytest.skip("this system counts no faults, or keeps the blocks anyway")
    assert faults(kept=True) < otherwise / 10
