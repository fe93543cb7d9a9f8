"""Single keys from the terminal, without waiting for Enter."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator

_WAIT = 0.02  # s


@contextlib.contextmanager
def key_reader() -> Iterator[Callable[[], str]]:
    """Gives a function that waits briefly and returns what was typed. It raises OSError once the terminal is gone."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield lambda: time.sleep(_WAIT) or ""  # type: ignore[func-returns-value]
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else time.sleep(_WAIT) or ""
    else:
        import select
        import termios
        import tty

        def read() -> str:
            if not select.select([descriptor], [], [], _WAIT)[0]:
                return ""
            if not (typed := os.read(descriptor, 64)):
                raise OSError("the terminal was closed")
            return typed.decode(errors="ignore")

        descriptor = sys.stdin.fileno()
        saved = termios.tcgetattr(descriptor)
        tty.setcbreak(descriptor)
        try:
            yield read
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(descriptor, termios.TCSANOW, saved)
