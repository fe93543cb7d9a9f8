"""Reads single keys from the terminal, without waiting for Enter."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator

_WAIT = 0.02  # s for a key
_MAX_READ = 64  # bytes


def _no_key() -> str:
    time.sleep(_WAIT)
    return ""


@contextlib.contextmanager
def key_reader() -> Iterator[Callable[[], str]]:
    """Gives a function that waits briefly and returns what was typed. It raises OSError once the terminal is gone."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield _no_key
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else _no_key()
    else:
        import select
        import termios
        import tty

        def read() -> str:
            readable, _, _ = select.select([descriptor], [], [], _WAIT)
            if not readable:
                return ""
            typed = os.read(descriptor, _MAX_READ)
            if not typed:
                raise OSError("the terminal was closed")
            return typed.decode(errors="ignore")

        descriptor = sys.stdin.fileno()
        saved_mode = termios.tcgetattr(descriptor)
        tty.setcbreak(descriptor)
        try:
            yield read
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(descriptor, termios.TCSANOW, saved_mode)
