"""How to start a child process that must outlast what happens at the terminal, and how to say why it ended."""

import json
import signal
import sys
from pathlib import Path
from typing import Any

# Creation flags, which `subprocess` names on Windows only.
_NEW_PROCESS_GROUP = 0x0000_0200
_NO_WINDOW = 0x0800_0000

_WINDOWS_CRASHES = {0xC0000005: "an access violation", 0xC00000FD: "a stack overflow", 0xC000013A: "Ctrl-C"}

# The child imports the same cfsafe as its parent, even if that is not the installed one. The parent's folders come
# last on its path, so that a user's controller is found, and a user's `random.py` hides nothing.
_BOOTSTRAP = """
import importlib, json, sys
module, home, parents_path = json.loads(sys.argv.pop(1))
sys.path.insert(0, home)
import cfsafe
del sys.path[0]
sys.path += [entry for entry in parents_path if entry not in sys.path]
importlib.import_module(module).main()
"""


def python_command(module: str) -> list[str]:
    """Returns the command that runs `main()` of one of our modules in a fresh interpreter. Arguments may be added."""
    home = Path(sys.modules["cfsafe"].__path__[0]).parent
    path = [entry for entry in sys.path if isinstance(entry, str)]
    return [sys.executable, "-P", "-c", _BOOTSTRAP, json.dumps([module, str(home), path])]


def detached_options() -> dict[str, Any]:
    """Returns the arguments of `Popen` that keep Ctrl-C, Ctrl-Break and a closing terminal from the child."""
    if sys.platform == "win32":  # it ignores `start_new_session`, and ends all who share a console that is closed
        return {"creationflags": _NEW_PROCESS_GROUP | _NO_WINDOW}
    return {"start_new_session": True}


def cause_of_death(code: int) -> str:
    """Puts a return code into words that follow "the process"."""
    if code in _WINDOWS_CRASHES:
        return f"died of {_WINDOWS_CRASHES[code]}"
    if code < 0:
        return f"died of signal {-code} ({signal.strsignal(-code)})"
    return f"died with exit code {code}"
