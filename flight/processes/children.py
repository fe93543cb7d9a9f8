"""Child processes that must outlast what happens at the terminal."""

import signal
import sys
from typing import Any

_NEW_PROCESS_GROUP, _NO_WINDOW = 0x0000_0200, 0x0800_0000  # `subprocess` names them on Windows only
_WINDOWS_CRASHES = {0xC0000005: "an access violation", 0xC00000FD: "a stack overflow", 0xC000013A: "Ctrl-C"}


def own_group() -> dict[str, Any]:
    """Arguments of `Popen` that keep Ctrl-C, Ctrl-Break and a closing terminal from the child."""
    if sys.platform == "win32":  # it ignores `start_new_session`, and ends all who share a console that is closed
        return {"creationflags": _NEW_PROCESS_GROUP | _NO_WINDOW}
    return {"start_new_session": True}


def cause_of_death(code: int) -> str:
    """A return code in words, to follow "the process"."""
    if code in _WINDOWS_CRASHES:
        return f"died of {_WINDOWS_CRASHES[code]}"
    if code < 0:
        return f"died of signal {-code} ({signal.strsignal(-code)})"
    return f"died with exit code {code}"
