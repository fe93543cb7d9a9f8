"""The process that advances simulated time, in lockstep with the twin and all other processes of a test.

Time stands still while any thread of a watched process can run. Once all of them wait, it jumps to the earliest
deadline, and the threads that are due are woken. So the twin finishes each physics step, and the ground side handles
each packet, before the next step begins. Computing takes no simulated time, however busy the machine is.

It reads the threads' states from /proc, so it needs Linux. `participant.py` is the other side.
"""

import contextlib
import itertools
import mmap
import os
import select
import signal
import socket
import sys
import time

_SHORTEST_POLL = 50e-6  # s on the wall clock between looks at processes that are still computing
_LONGEST_POLL = 5e-3  # s
_BUSY_STATES = b"RD"  # in /proc: runnable, or waiting for the disk
_CPUCLOCK_SCHED = 2  # Linux's kind of clock that sums the run time of a process's threads


def _is_busy(stat_file):
    """Whether that thread can run."""
    try:
        stat = os.pread(stat_file, 64, 0)  # "pid (name) state ..."
    except ProcessLookupError:
        return False
    return stat[stat.rindex(b")") + 2] in _BUSY_STATES


class WatchedProcess:
    """A process that time waits for."""

    def __init__(self, pid):
        self._pid = pid
        self._handle = os.pidfd_open(pid)  # unlike the pid, it never comes to mean another process
        self._threads = os.open(f"/proc/{pid}/task", os.O_RDONLY)
        self._stat_files = {}  # by thread id
        self._listed_at = None  # its run time when its threads were last listed

    def run_time(self):
        """The ns for which its threads have run, or None once it has gone."""
        try:
            return time.clock_gettime_ns(~self._pid << 3 | _CPUCLOCK_SCHED)
        except OSError:
            return None

    def stat_files(self, run_time):
        """The open /proc file of each of its threads. They can only have changed if it has run."""
        if run_time != self._listed_at:
            with contextlib.suppress(OSError):  # the process or a thread has just ended, which shows in its run time
                threads = set(os.listdir(self._threads))
                for thread in self._stat_files.keys() - threads:
                    os.close(self._stat_files.pop(thread))
                for thread in threads - self._stat_files.keys():
                    self._stat_files[thread] = os.open(f"{thread}/stat", os.O_RDONLY, dir_fd=self._threads)
                self._listed_at = run_time
        return self._stat_files.values()

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._handle, signal.SIGKILL)


class Timekeeper:
    def __init__(self, clock_file, test_pid):
        with open(clock_file, "r+b") as file:
            self._clock = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")  # one integer: the time in ticks
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"\0{clock_file}")
        self._socket.setblocking(False)
        self._test = WatchedProcess(test_pid)
        self._children = {}  # the test's descendants, by pid
        self._ignored = set()  # the pids of those for which time does not wait
        self._deadlines = {}  # ticks, by the address of the thread that waits
        self._busy_thread = None  # the stat file of the one that held up the last step, and most likely still does
        self._is_paused = False

    def run(self):
        """Keeps time until standard input closes, and then kills what the test has left running."""
        poll = _SHORTEST_POLL
        while sys.stdin not in select.select([self._socket, sys.stdin], [], [], poll)[0]:
            poll = _SHORTEST_POLL if self._read_requests() else min(1.5 * poll, _LONGEST_POLL)
            # A request that was sent during the look at the threads may name an earlier deadline, or a new process.
            if self._deadlines and not self._is_paused and self._all_wait() and not self._read_requests():
                self._advance()
                poll = _SHORTEST_POLL
        for child in self._children.values():
            child.kill()

    def _read_requests(self):
        """Carries out the requests that have arrived, and returns how many there were."""
        count = 0
        with contextlib.suppress(BlockingIOError):
            while True:
                request, sender = self._socket.recvfrom(64)
                verb, number = request.decode().split()
                self._carry_out(verb, int(number), sender)
                count += 1
        return count

    def _carry_out(self, verb, number, sender):
        if verb == "wake":
            self._deadlines[sender] = number
        elif verb == "pause":
            self._is_paused = bool(number)
        elif verb == "watch":
            with contextlib.suppress(ProcessLookupError, FileNotFoundError):  # it has already ended
                self._children[number] = WatchedProcess(number)
        elif verb == "ignore":
            self._ignored.add(number)
            self._busy_thread = None

    def _all_wait(self):
        """Whether no thread can run.

        The threads are looked at one after the other, and one may wake another that was already passed. It must have
        run to do so, which shows in the run times.
        """
        if self._busy_thread is not None and _is_busy(self._busy_thread):
            return False
        processes = [self._test, *(child for pid, child in self._children.items() if pid not in self._ignored)]
        run_times = [process.run_time() for process in processes]
        threads = itertools.chain.from_iterable(map(WatchedProcess.stat_files, processes, run_times))
        self._busy_thread = next(filter(_is_busy, threads), None)
        return self._busy_thread is None and run_times == [process.run_time() for process in processes]

    def _advance(self):
        now = max(min(self._deadlines.values()), self._clock[0])
        self._clock[0] = now
        for address in [address for address, deadline in self._deadlines.items() if deadline <= now]:
            del self._deadlines[address]
            with contextlib.suppress(OSError):  # the thread has ended, or has wake-ups waiting already
                self._socket.sendto(b"", address)


if __name__ == "__main__":
    timekeeper = Timekeeper(sys.argv[1], os.getppid())
    print("ready", flush=True)
    timekeeper.run()
