"""Messages between our own processes, over a child's standard input and output.

Pipes and threads work alike on every system, and no other program can reach them. A child starts afresh: it
never imports the user's script, which therefore needs no `if __name__ == "__main__"`.

Each direction carries a greeting, and then one pickle after another. `multiprocessing.connection.Connection` does not
serve here: on Windows it takes a socket, and no pipe of a standard stream.
"""

import atexit
import contextlib
import faulthandler
import io
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from cfsafe.flight.processes.children import cause_of_death, detached_options, python_command

_GREETING = b"cfsafe channel\n"  # whatever an interpreter prints as it starts comes before this
_MAX_BACKLOG = 200  # messages; beyond it, expendable ones are dropped
_MAX_PRINTED = 20_000  # bytes in one message
_EXIT_TIMEOUT = 0.5  # s for a child to end once its channel has closed
_LAST_MESSAGES_TIMEOUT = 0.5  # s for reading what a child sent before it ended
_SIGNAL_POLL = 0.02  # s

_STDIN = 0
_STDOUT = 1
_STDERR = 2


class Closed:
    """The last message of every channel: the other process has closed it, or has died."""


class Printed(NamedTuple):
    """What a child printed. Its parent shows it, as a notebook or a Windows console would not."""

    text: str


Message = TypeVar("Message")
Receiver = Callable[[Any], None]  # called on the channel's own thread


class ProcessChannel:
    """One end of a pair of pipes. One thread writes the messages that are sent, and another passes on what arrives."""

    def __init__(self, read_fd: int, write_fd: int, receive: Receiver) -> None:
        """Takes over both file descriptors."""
        self._output = io.FileIO(write_fd, "w")
        self._output_lock = threading.Lock()
        self._outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._write(_GREETING)
        self._writer = threading.Thread(target=self._send_all, name="channel out", daemon=True)
        self._reader = threading.Thread(target=self._read_all, args=(read_fd, receive), name="channel in", daemon=True)
        self._writer.start()
        self._reader.start()

    def send(self, message: object, expendable: bool = False) -> None:
        """Queues a message. It never blocks and never raises, whatever the other process does.

        An `expendable` message is dropped if the other process is far behind.
        """
        if not expendable or self._outbox.qsize() < _MAX_BACKLOG:
            self._outbox.put(message)

    def send_now(self, message: object) -> None:
        """Sends a message and blocks until it is written, so that it arrives even if this process dies next."""
        self._write(pickle.dumps(message))

    def close(self) -> None:
        """Closes the channel without waiting. The other side gets all that was sent, and then `Closed`."""
        self._outbox.put(Closed())

    def finish(self) -> None:
        """Closes the channel, and waits until all is written or the other process has gone."""
        self.close()
        self._writer.join()

    def _write(self, data: bytes) -> None:
        with self._output_lock, contextlib.suppress(OSError, ValueError):  # the reader reports a lost peer
            while data:
                written = self._output.write(data)
                data = data[written:]

    def _send_all(self) -> None:
        while not isinstance(message := self._outbox.get(), Closed):
            self.send_now(message)
        with self._output_lock:
            self._output.close()

    def _read_all(self, read_fd: int, receive: Receiver) -> None:
        """Passes each message to `receive` until the pipe ends, which may be in the middle of one."""
        try:
            with open(read_fd, "rb") as stream, contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                for line in stream:
                    if line.endswith(_GREETING):
                        break
                while True:
                    receive(pickle.load(stream))
        finally:
            receive(Closed())


class ChildProcess(ProcessChannel):
    """A child process, and the channel to it. The terminal's signals do not reach it.

    It runs `main()` of one of our modules, which calls `connect_parent`.
    """

    def __init__(self, module: str, receive: Receiver) -> None:
        command = python_command(module)
        child_stdin, write_fd = os.pipe()
        read_fd, child_stdout = os.pipe()
        try:
            self._process = subprocess.Popen(command, stdin=child_stdin, stdout=child_stdout, **detached_options())
        finally:
            os.close(child_stdin)
            os.close(child_stdout)
        super().__init__(read_fd, write_fd, receive)

    def end(self, grace: float | None) -> None:
        """Closes the channel, and kills the child unless it leaves within `grace` seconds."""
        self.close()
        try:
            self._process.wait(grace)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join(_LAST_MESSAGES_TIMEOUT)

    def kill(self) -> None:
        """Kills the child, unless it has ended. `Closed` then arrives."""
        self._process.kill()

    def cause_of_exit(self) -> str:
        """Says how the child ended, in words that follow "the process". Call it once `Closed` has arrived."""
        try:
            return cause_of_death(self._process.wait(_EXIT_TIMEOUT))
        except subprocess.TimeoutExpired:
            return "closed its channel"


def connect_parent(receive: Receiver, may_block: bool = False) -> ProcessChannel:
    """Opens a child's channel to its parent, and from then on sends what the child prints as `Printed`.

    Printing can then not fail. Unless it `may_block`, it never waits either, and is dropped if the parent is behind.
    """
    read_fd = os.dup(_STDIN)
    write_fd = os.dup(_STDOUT)
    devnull = os.open(os.devnull, os.O_RDWR)
    os.dup2(devnull, _STDIN)
    os.dup2(devnull if sys.stderr is None else _STDERR, _STDOUT)  # native code prints there
    if sys.stderr is not None:
        faulthandler.enable()  # a segmentation fault then shows its file and line
    channel = ProcessChannel(read_fd, write_fd, receive)
    atexit.register(channel.finish)
    if sys.platform != "win32":  # a controller's forked workers must not write into the channel
        os.register_at_fork(after_in_child=_print_directly)
    send = channel.send_now if may_block else lambda printed: channel.send(printed, expendable=True)
    sys.stdout = sys.stderr = io.TextIOWrapper(
        io.BufferedWriter(_PrintForwarder(send)), "utf-8", "replace", newline="\n", line_buffering=True
    )
    return channel


def wait_for(inbox: "queue.SimpleQueue[Message]") -> Message:
    """Returns the next message. It wakes often, as on Windows a signal's handler does not run during a wait."""
    while True:
        with contextlib.suppress(queue.Empty):
            return inbox.get(timeout=_SIGNAL_POLL)


def echo(printed: Printed) -> None:
    """Shows what a child printed on standard error, unless that has been closed."""
    with contextlib.suppress(OSError):
        print(printed.text, end="", file=sys.stderr, flush=True)


def _print_directly() -> None:
    sys.stdout = sys.stderr = sys.__stderr__


class _PrintForwarder(io.RawIOBase):
    """The raw stream under a child's `sys.stdout`, which sends what is written to it as `Printed`."""

    name = "<parent>"

    def __init__(self, send: Callable[[Printed], None]) -> None:
        self._send = send

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return _STDOUT

    def write(self, data: Any) -> int:
        part = bytes(data[:_MAX_PRINTED])
        self._send(Printed(part.decode(errors="replace")))
        return len(part)
