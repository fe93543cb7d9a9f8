"""Repeats a failed wall-clock test only if the machine froze while it ran. Any other failure stands.

A flight rightly aborts when its process is frozen. The watcher is a process of its own, so nothing that the code
under test does, such as holding the GIL, can pass for a freeze. A virtual machine on a crowded host freezes often
and briefly instead, which aborts a flight too; the kernel counts that as stolen time.
"""

import subprocess
import sys
import time

import psutil
import pytest

FREEZE = 0.1  # s; pre-flight refuses a round trip this long
MOST_STOLEN = 0.1  # s in each second: as much as one freeze, in pieces
_WATCHER = """
import select, sys, time
longest, last = 0.0, time.monotonic()
print(flush=True)
while True:
    ended = select.select([sys.stdin], [], [], 0.02)[0]
    now = time.monotonic()
    longest, last = max(longest, now - last), now
    if ended:
        break
print(longest)
"""


class MachineFroze(Exception):
    pass


def stolen_time():
    """Seconds for which the host has kept this machine's processors waiting. Only Linux tells."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("realtime"):
            item.add_marker(pytest.mark.flaky(reruns=1, only_rerun=["^MachineFroze"]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not item.get_closest_marker("realtime"):
        return (yield)
    command = [sys.executable, "-I", "-S", "-c", _WATCHER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as watcher:
        watcher.stdout.readline()
        item.freeze_watcher = watcher
        began, stolen_before = time.monotonic(), stolen_time()
        try:
            return (yield)
        except (Exception, pytest.fail.Exception) as failure:
            longest = float(watcher.communicate(b"\n")[0])
            if longest > FREEZE:
                raise MachineFroze(f"the machine froze for {longest:.2f} s") from failure
            stolen = (stolen_time() - stolen_before) / (time.monotonic() - began)
            if stolen > MOST_STOLEN:
                raise MachineFroze(f"the machine's host withheld {stolen:.2f} s in each second") from failure
            raise
        finally:
            watcher.kill()
