import platform
import re
import subprocess
import sys

import pytest

CODE = """
import os
from cfsafe.runtime.scheduling import favour_the_loop
niceness = os.nice(1)
favour_the_loop()
assert os.nice(0) == niceness
print(open("/proc/self/sched").read())
"""


@pytest.mark.skipif(
    sys.platform != "linux" or [*map(int, re.findall(r"\d+", platform.release())[:2])] < [6, 12],
    reason="time slices can be asked for from Linux 6.12",
)
def test_the_loop_gets_short_slices_and_keeps_its_priority():
    assert re.search(r"se\.slice +: +300000\n", subprocess.check_output([sys.executable, "-c", CODE], text=True))
