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
from cfsafe.flight.processes.channel import Channel, Child, Closed, Printed, connect_parent, echo, wait_for

_PERIOD = 0.2  # s between looks for new devices, and for new processes of the program


class _Started(NamedTuple):
    """The program runs. Its processes have `folder` in their environment, unless a wrapper has cleared that."""

    pid: int
    folder: str


class _Landed:
    """The loop has closed its links."""


class _Spared:
    """The program used the guard and ended by itself, so what it has left running, such as a viewer, may stay."""


class Warden:
    """The guard's side. Raises RefusedError if a device cannot be held."""

    def __init__(self, flown_uris: Sequence[str]) -> None:
        self.failure = ""  # why the radios are no longer all held; the program has then been ended
        self._first_reply: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._process = Child(__name__, self._receive)
        self._process.send(list(flown_uris))
        wait_for(self._first_reply)
        if failure := self.failure:
            self.close()
            raise RefusedError(failure)

    def watch(self, pid: int, folder: str) -> None:
        self._process.send_now(_Started(pid, folder))

    def hold_the_flown_radios(self) -> None:
        self._process.send_now(_Landed())

    def spare_the_program(self) -> None:
        self._process.send_now(_Spared())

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


class _Family:
    """The program's processes. One stays known after its parent has ended."""

    def __init__(self) -> None:
        self._members: set[psutil.Process] = set()
        self._folder: str | None = None

    def adopt(self, started: _Started) -> None:
        self._folder = started.folder
        with contextlib.suppress(psutil.Error):
            self._members.add(psutil.Process(started.pid))

    def follow(self) -> None:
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
        self.follow()
        for member in self._members:
            with contextlib.suppress(psutil.Error):  # one that belongs to root is waited for
                member.kill()
        return bool(self._members)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _keep_watch(inbox: "queue.SimpleQueue[Any]", parent: Channel, flown_uris: list[str]) -> None:
    from cfsafe.firmware_bridge.guard.radios import HeldRadios

    radios = HeldRadios(flown_uris)
    radios.claim_new()
    parent.send_now("")
    family = _Family()
    is_over = False
    while not is_over or family.kill():
        try:
            message = inbox.get(timeout=_PERIOD)
        except queue.Empty:
            message = None
        if isinstance(message, _Started):
            family.adopt(message)
        elif isinstance(message, _Spared):
            return
        is_over |= isinstance(message, Closed)
        family.follow()
        try:
            if isinstance(message, _Landed):
                radios.claim_flown()
            radios.claim_new()
        except RefusedError as error:
            parent.send_now(str(error))
            if family.kill():
                print(f"The guard has ended the program, as it {error}")


def main() -> None:
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put)
    if isinstance(flown_uris := inbox.get(), Closed):
        return
    try:
        _keep_watch(inbox, parent, flown_uris)
    except RefusedError as error:
        parent.send_now(str(error))
