"""Messages between our own processes, over a child's standard input and output.

Pipes and threads work alike on every system, and no other program can reach them. A child starts afresh: it
never imports the user's script, which therefore needs no `if __name__ == "__main__"`.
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

from cfsafe.flight.processes.children import cause_of_death, own_group, python_command

_GREETING = b"cfsafe channel\n"  # whatever an interpreter prints as it starts comes before this
_MAX_BACKLOG = 200  # messages; beyond it, expendable ones are dropped
_MAX_PRINTED = 20_000  # bytes in one message


class Closed:
    """The last message of every channel: the other process has closed it, or has died."""


class Printed(NamedTuple):
    """What a child printed. Its parent shows it, as a notebook or a Windows console would not."""

    text: str


Message = TypeVar("Message")
Receiver = Callable[[Any], None]  # called on the channel's own thread


class Channel:
    def __init__(self, reading: int, writing: int, receive: Receiver) -> None:
        """Takes over both file descriptors."""
        self._output, self._writing = io.FileIO(writing, "w"), threading.Lock()
        self._outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._write(_GREETING)
        self._writer = threading.Thread(target=self._drain, name="channel out", daemon=True)
        self._reader = threading.Thread(target=self._listen, args=(reading, receive), name="channel in", daemon=True)
        self._writer.start()
        self._reader.start()

    def send(self, message: object, expendable: bool = False) -> None:
        """Never blocks and never raises, whatever the other process does."""
        if not expendable or self._outbox.qsize() < _MAX_BACKLOG:
            self._outbox.put(message)

    def send_now(self, message: object) -> None:
        """Blocks until it is written, so that it arrives even if this process dies next."""
        data = pickle.dumps(message)
        self._write(len(data).to_bytes(4) + data)

    def close(self) -> None:
        """The other side gets all that was sent, and then `Closed`."""
        self._outbox.put(Closed())

    def finish(self) -> None:
        """Close, and wait until all is written or the other process has gone."""
        self.close()
        self._writer.join()

    def _write(self, data: bytes) -> None:
        with self._writing, contextlib.suppress(OSError, ValueError):  # the reader reports a lost peer
            while data:
                data = data[self._output.write(data) :]

    def _drain(self) -> None:
        while not isinstance(message := self._outbox.get(), Closed):
            self.send_now(message)
        with self._writing:
            self._output.close()

    def _listen(self, descriptor: int, receive: Receiver) -> None:
        try:
            with open(descriptor, "rb") as stream, contextlib.suppress(OSError):
                for line in stream:
                    if line.endswith(_GREETING):
                        break
                while (size := int.from_bytes(stream.read(4))) and len(data := stream.read(size)) == size:
                    receive(pickle.loads(data))
        finally:
            receive(Closed())


class Child(Channel):
    """Runs `main()` of one of our modules, which calls `connect_parent`. The terminal's signals do not reach it."""

    def __init__(self, module: str, receive: Receiver) -> None:
        command = python_command(module)
        (its_input, writing), (reading, its_output) = os.pipe(), os.pipe()
        try:
            self._process = subprocess.Popen(command, stdin=its_input, stdout=its_output, **own_group())
        finally:
            os.close(its_input)
            os.close(its_output)
        super().__init__(reading, writing, receive)

    def end(self, grace: float | None) -> None:
        """Close the channel, and kill the child unless it leaves within `grace` seconds."""
        self.close()
        try:
            self._process.wait(grace)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join(0.5)  # for its last words

    def fate(self) -> str:
        """After `Closed`: how it ended, to follow "the process"."""
        try:
            return cause_of_death(self._process.wait(0.5))
        except subprocess.TimeoutExpired:
            return "closed its channel"


def connect_parent(receive: Receiver, may_block: bool = False) -> Channel:
    """In a child. From now on printing cannot fail, and unless it `may_block` it waits for nobody."""
    reading, writing = os.dup(0), os.dup(1)
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing if sys.stderr is None else 2, 1)  # native code prints there
    if sys.stderr is not None:
        faulthandler.enable()  # a segmentation fault then shows its file and line
    channel = Channel(reading, writing, receive)
    atexit.register(channel.finish)
    if sys.platform != "win32":  # a controller's forked workers must not write into the channel
        os.register_at_fork(after_in_child=_print_directly)
    send = channel.send_now if may_block else lambda printed: channel.send(printed, expendable=True)
    sys.stdout = sys.stderr = io.TextIOWrapper(
        io.BufferedWriter(_Forwarder(send)), "utf-8", "replace", newline="\n", line_buffering=True
    )
    return channel


def wait_for(inbox: "queue.SimpleQueue[Message]") -> Message:
    """The next message. It wakes often, as on Windows a signal's handler does not run during a wait."""
    while True:
        with contextlib.suppress(queue.Empty):
            return inbox.get(timeout=0.02)


def echo(printed: Printed) -> None:
    with contextlib.suppress(OSError):
        print(printed.text, end="", file=sys.stderr, flush=True)


def _print_directly() -> None:
    sys.stdout = sys.stderr = sys.__stderr__


class _Forwarder(io.RawIOBase):
    name = "<parent>"

    def __init__(self, send: Callable[[Printed], None]) -> None:
        self._send = send

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 1

    def write(self, data: Any) -> int:
        part = bytes(data[:_MAX_PRINTED])
        self._send(Printed(part.decode(errors="replace")))
        return len(part)
