import platform
import subprocess
import sys

import pytest

# The pages that are fetched anew, when arrays are made and dropped as a job's blocks are.
SCRIPT = """
import resource, sys
from additive.runtime.process import tune_process

def faults_of_a_block():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    arrays = [b"1" * (1 << 20) for _ in range(40)]
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

if sys.argv[1] == "tuned":
    tune_process()
print([faults_of_a_block() for _ in range(3)][-1])
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_block_reuses_the_memory_of_the_last():
    plain, tuned = (int(subprocess.check_output([sys.executable, "-c", SCRIPT, how])) for how in ("plain", "tuned"))
    assert tuned < plain / 10
