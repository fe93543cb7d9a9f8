"""Simulated time waits for every process, and every kind of wait follows it."""

import queue
import select
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

from cfsafe.flight.timing import Pacer, WallClock, now
from tests.support import started

pytestmark = pytest.mark.usefixtures("lockstep")

HOUR = 3600.0  # s; a wait that stayed on the wall clock would never be over in time
SLOW_ECHO = """
import sys, time
for line in sys.stdin:
    end = time.process_time() + 0.03
    while time.process_time() < end:
        pass
    print(time.perf_counter(), flush=True)
"""


def python(code, **options):
    return started("-c", code, program=[sys.executable], **options)


def test_a_loop_is_never_late_for_another_processs_computing():
    with python(SLOW_ECHO, stdin=subprocess.PIPE) as echo:
        pacer = Pacer(WallClock(), 100)
        for index in range(10):
            woke_at, lateness = pacer.wait()
            print(file=echo.stdin, flush=True)
            assert select.select([echo.stdout], [], [], 0.001)[0]
            assert float(echo.stdout.readline()) == woke_at
            assert (woke_at - pacer.start, lateness) == pytest.approx((index / 100, 0), abs=1e-6)


def wait_for_a_packet():
    with socket.socket(type=socket.SOCK_DGRAM) as silent, pytest.raises(TimeoutError):
        silent.bind(("127.0.0.1", 0))
        silent.settimeout(HOUR)
        silent.recv(64)


def wait_for_an_item():
    with pytest.raises(queue.Empty):
        queue.SimpleQueue().get(timeout=HOUR)


def wait_for_a_timer():
    timer = threading.Timer(HOUR, lambda: None)
    timer.start()
    timer.join()


def wait_for_a_process():
    subprocess.run([sys.executable, "-c", f"import time; time.sleep({HOUR})"], check=True)


@pytest.mark.parametrize("wait", [wait_for_a_packet, wait_for_an_item, wait_for_a_timer, wait_for_a_process])
def test_a_wait_lasts_exactly_its_time(wait):
    began = now()
    wait()
    assert now() - began == pytest.approx(HOUR, abs=1e-6)


def test_a_sleep_of_zero_lets_no_time_pass():
    timer, began = threading.Timer(HOUR, lambda: None), now()
    timer.start()
    for _ in range(1000):
        time.sleep(0)
    assert now() == began
    timer.cancel()


def test_a_wait_ends_when_it_is_notified():
    event, began = threading.Event(), now()
    threading.Timer(2.0, event.set).start()
    assert event.wait(HOUR)
    assert now() - began == pytest.approx(2.0)


def test_time_passes_for_a_stopped_process_and_for_one_that_is_meant_to_hang():
    with (
        python("import time; time.sleep(1); print(time.perf_counter())") as stopped,
        python("import participant; participant.let_time_pass()\nwhile True: pass"),
    ):
        began = now()
        time.sleep(0.5)
        stopped.send_signal(signal.SIGSTOP)
        time.sleep(4.5)
        stopped.send_signal(signal.SIGCONT)
        assert float(stopped.stdout.readline()) - began == pytest.approx(5.0)


def test_a_pause_holds_every_wait(lockstep):
    timer, began = threading.Timer(0.001, lambda: None), now()
    with lockstep.paused():
        timer.start()
        subprocess.run(["sleep", "0.2"], check=True)  # on the wall clock, like a browser
        assert timer.is_alive()
        assert now() == began
    timer.join()
