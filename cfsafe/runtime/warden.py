"""A process that holds the radios for as long as any part of a guarded program runs.

It outlives a guard that is killed. It then ends the program, and only after that lets the radios go.
"""

import contextlib
import queue
from collections.abc import Sequence
from typing import Any, NamedTuple

import psutil

from cfsafe.firmware_bridge.guard.launch import FOLDER_VARIABLE
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.processes.channel import (
    ChildProcess,
    Closed,
    Printed,
    ProcessChannel,
    connect_parent,
    echo,
    wait_for,
)

_POLL_PERIOD = 0.2  # s between looks for new devices, and for new processes of the program


class _ProgramStarted(NamedTuple):
    """The program runs. Its processes have `folder` in their environment, unless a wrapper has cleared that."""

    pid: int
    folder: str


class _LinksClosed:
    """The loop has closed its links."""


class _SpareProgram:
    """The program used the guard and ended by itself, so what it has left running, such as a viewer, may stay."""


class Warden:
    """The warden's process, as the guard sees it."""

    def __init__(self, real_uris: Sequence[str]) -> None:
        """Has it hold all radios but those that the loop flies on. Raises RefusedError if one cannot be held."""
        self.failure = ""  # why the radios are no longer all held; the program has then been ended
        self._first_reply: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._process = ChildProcess(__name__, self._receive)
        self._process.send(list(real_uris))
        wait_for(self._first_reply)
        failure = self.failure
        if failure:
            self.close()
            raise RefusedError(failure)

    def watch(self, pid: int, folder: str) -> None:
        """Tells it of the program, which it will end if the radios cannot be held."""
        self._process.send_now(_ProgramStarted(pid, folder))

    def hold_the_real_radios(self) -> None:
        """Has it hold the loop's radios too, once that has closed its links."""
        self._process.send_now(_LinksClosed())

    def spare_the_program(self) -> None:
        """Has it leave without ending what the program has left running."""
        self._process.send_now(_SpareProgram())

    def close(self) -> None:
        """Ends what is left of the program, and lets the radios go."""
        self._process.end(None)

    def _receive(self, message: str | Printed | Closed) -> None:
        if isinstance(message, Printed):
            echo(message)
            return
        failure = "the process that holds the radios has died" if isinstance(message, Closed) else message
        self.failure = self.failure or failure
        self._first_reply.put(None)


class _ProcessTree:
    """The program's processes. One stays known after its parent has ended."""

    def __init__(self) -> None:
        self._members: set[psutil.Process] = set()
        self._folder: str | None = None

    def adopt(self, started: _ProgramStarted) -> None:
        self._folder = started.folder
        with contextlib.suppress(psutil.Error):
            self._members.add(psutil.Process(started.pid))

    def refresh(self) -> None:
        """Adds new descendants, and forgets the dead."""
        descendants: set[psutil.Process] = set()
        for member in self._members:
            if member not in descendants:
                with contextlib.suppress(psutil.Error):
                    descendants.update(member.children(recursive=True))
        self._members = set(filter(_is_alive, self._members | descendants))

    def kill(self) -> bool:
        """Kills them all, and returns whether any was still there."""
        if self._folder is not None:  # a process may have left its parent between two looks
            for process in psutil.process_iter(["environ"]):
                if (process.info["environ"] or {}).get(FOLDER_VARIABLE) == self._folder:
                    self._members.add(process)
        self.refresh()
        for member in self._members:
            with contextlib.suppress(psutil.Error):  # one that belongs to root is waited for
                member.kill()
        return bool(self._members)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _keep_watch(inbox: "queue.SimpleQueue[Any]", parent: ProcessChannel, real_uris: list[str]) -> None:
    """Holds the radios until the guard and all of the program's processes have gone. It reports any failure."""
    from cfsafe.firmware_bridge.guard.radios import HeldRadios

    radios = HeldRadios(real_uris)
    radios.claim_new()
    parent.send_now("")  # no failure
    program = _ProcessTree()
    guard_has_gone = False
    while not guard_has_gone or program.kill():
        try:
            message = inbox.get(timeout=_POLL_PERIOD)
        except queue.Empty:
            message = None
        if isinstance(message, _ProgramStarted):
            program.adopt(message)
        elif isinstance(message, _SpareProgram):
            return
        elif isinstance(message, Closed):
            guard_has_gone = True
        program.refresh()
        try:
            if isinstance(message, _LinksClosed):
                radios.claim_flown()
            radios.claim_new()
        except RefusedError as error:
            parent.send_now(str(error))
            if program.kill():
                print(f"The guard has ended the program, as it {error}")


def main() -> None:
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put)
    real_uris = inbox.get()
    if isinstance(real_uris, Closed):
        return
    try:
        _keep_watch(inbox, parent, real_uris)
    except RefusedError as error:
        parent.send_now(str(error))
