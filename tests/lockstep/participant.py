"""Puts a Python process on the simulated time of `timekeeper.py`, by replacing its clocks and its timed waits.

PX4's lockstep simulation replaces the same calls. Nothing in cfsafe, in cflib or in a guarded program knows of it.
`time.monotonic` stays on the wall clock: cfsafe never reads it, and asyncio needs it to serve a browser.
"""

import contextlib
import math
import mmap
import os
import queue
import select
import socket
import subprocess
import threading
import time
import weakref

CLOCK_VARIABLE = "LOCKSTEP_CLOCK"  # in the environment: the file that holds the time
TICK = 0.001  # s; every wait ends on this grid
_EPOCH = 1.7e9  # s; what `time.time` adds to the simulated time
_JOIN_POLL = 0.005  # s between looks at a thread that is being joined

_clock = None  # a SimulatedClock while this process takes part


class _Doorbell:
    """The socket on which one thread waits. The timekeeper rings it, and so does a condition's `notify`."""

    def __init__(self):
        self.socket = socket.SocketType(socket.AF_UNIX, socket.SOCK_DGRAM)  # whose `recv` is not replaced
        self.socket.bind("")

    def __del__(self):
        # Not `weakref.finalize`: its exit handler fails if a daemon thread makes or drops a doorbell while it runs.
        self.socket.close()

    def ring(self):
        with contextlib.suppress(OSError):  # it has been rung often enough, or its thread is just ending
            self.socket.sendto(b"", socket.MSG_DONTWAIT, self.socket.getsockname())


class SimulatedClock:
    """One process's view of the simulated time."""

    def __init__(self, clock_file):
        with open(clock_file, "rb") as file:
            self._ticks = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)).cast("q")
        self._timekeeper = f"\0{clock_file}"
        self._thread = threading.local()
        self._doorbells = weakref.WeakSet()
        self._is_closed = False

    def now(self):
        return self._ticks[0] * TICK

    @contextlib.contextmanager
    def paused(self):
        """Holds the time still, while the test waits for something that takes no part, such as a browser."""
        self.request("pause", 1)
        try:
            yield
        finally:
            self.request("pause", 0)

    def request(self, verb, number):
        with contextlib.suppress(ConnectionRefusedError):  # a thread that has outlived its test
            self.doorbell.socket.sendto(f"{verb} {number}".encode(), self._timekeeper)

    @property
    def doorbell(self):
        """The calling thread's."""
        if not hasattr(self._thread, "doorbell"):
            self._thread.doorbell = _Doorbell()
            self._doorbells.add(self._thread.doorbell)
        return self._thread.doorbell

    def wait(self, timeout, files=((), (), ()), is_over=lambda: False):
        """Like `select.select` on the three lists of `files`. It also ends if the doorbell rings and `is_over()`."""
        deadline = self._ticks[0] + max(math.ceil(timeout / TICK - 1e-6), 1)
        readers, writers, exceptional = files
        doorbell = self.doorbell.socket
        self.request("wake", deadline)
        while self._ticks[0] < deadline and not is_over() and not self._is_closed:
            ready = _REAL[select, "select"]([doorbell, *readers], writers, exceptional)
            if doorbell in ready[0]:
                ready[0].remove(doorbell)
                doorbell.recv(1)
            if any(ready):
                return ready
        return [], [], []

    def close(self):
        """Ends every wait, as if its time were up."""
        self._is_closed = True
        for doorbell in list(self._doorbells):
            doorbell.ring()


class _Waiter:
    """Stands in a condition's list of waiters, in place of the lock that `notify` releases."""

    def __init__(self, doorbell):
        self._doorbell = doorbell
        self.is_notified = False

    def release(self):
        self.is_notified = True
        self._doorbell.ring()


# Each replacement is given the clock and the real function, and then the arguments of the call.


def _now(clock, real):
    return clock.now()


def _time_of_day(clock, real):
    return _EPOCH + clock.now()


def _sleep(clock, real, seconds):
    if seconds < 0:
        real(seconds)  # which refuses it
    elif seconds > 0:  # a real sleep of zero lasts some microseconds, in which the thread would seem to wait
        clock.wait(seconds)


def _select(clock, real, readers, writers, exceptional, timeout=None):
    files = readers, writers, exceptional
    if timeout is not None:
        return clock.wait(timeout, files) if timeout > 0 else real(*files, timeout)
    if not any(isinstance(reader, int) and os.isatty(reader) for reader in readers):
        return real(*files)
    # A kernel thread, which the timekeeper does not watch, carries a terminal's data. Each new look waits for it.
    while not any(ready := select.select(*files, TICK)):
        pass
    return ready


def _receive(clock, real, connection, *arguments):
    timeout = connection.gettimeout()
    if timeout and connection.fileno() >= 0 and not any(clock.wait(timeout, ([connection.fileno()], (), ()))):
        raise TimeoutError("timed out")
    return real(connection, *arguments)


def _wait_for_condition(clock, real, condition, timeout=None):
    """Events, queues, semaphores and timers all wait through this."""
    if timeout is None or timeout <= 0:
        return real(condition, timeout)
    waiter = _Waiter(clock.doorbell)
    condition._waiters.append(waiter)
    lock_state = condition._release_save()
    try:
        clock.wait(timeout, is_over=lambda: waiter.is_notified)
    finally:
        condition._acquire_restore(lock_state)
        if not waiter.is_notified:
            condition._waiters.remove(waiter)
    return waiter.is_notified


def _join(clock, real, thread, timeout=None):
    if timeout is None:
        real(thread)
        return
    for _ in range(math.ceil(timeout / _JOIN_POLL)):
        if thread.is_alive():
            time.sleep(_JOIN_POLL)


def _start_process(clock, real, process, *arguments, **options):
    real(process, *arguments, **options)
    clock.request("watch", process.pid)  # from here, since a new interpreter computes for long before it could ask


_REPLACEMENTS = {
    (time, "perf_counter"): _now,
    (time, "time"): _time_of_day,
    (time, "thread_time"): _now,
    (time, "sleep"): _sleep,
    (threading, "_time"): _now,  # these three modules bind their clock when they are imported
    (queue, "time"): _now,
    (subprocess, "_time"): _now,
    (select, "select"): _select,
    (socket.socket, "recv"): _receive,
    (socket.socket, "recvfrom"): _receive,
    (threading.Condition, "wait"): _wait_for_condition,
    (threading.Thread, "join"): _join,
    (subprocess.Popen, "__init__"): _start_process,
}
_REAL = {place: getattr(*place) for place in [*_REPLACEMENTS, (queue, "SimpleQueue")]}


def _while_joined(replacement, real):
    """The replacement, or after `leave` the real function: a module that is imported meanwhile may keep it."""

    def call(*arguments, **options):
        clock = _clock
        return real(*arguments, **options) if clock is None else replacement(clock, real, *arguments, **options)

    return call


def join(clock_file):
    """Puts this process on simulated time, and returns the clock."""
    global _clock
    _clock = SimulatedClock(clock_file)
    for place, replacement in _REPLACEMENTS.items():
        setattr(*place, _while_joined(replacement, _REAL[place]))
    queue.SimpleQueue = queue.Queue  # SimpleQueue waits in C, out of reach
    return _clock


def leave():
    """Puts this process back on the wall clock."""
    global _clock
    for place, real in _REAL.items():
        setattr(*place, real)
    clock, _clock = _clock, None
    clock.close()


def let_time_pass():
    """Lets time pass while this process computes. A test calls it in code that is meant to hang."""
    _clock.request("ignore", os.getpid())
