"""The `cfsafe` command. It imports next to nothing until it can answer Ctrl-C and a broken library."""

import io
import os
import signal
import sys
from typing import NoReturn

_BAD_INPUT, _INTERRUPTED = 2, 130


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has ψ or ²
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        _run()
    except (KeyboardInterrupt, Exception) as error:
        if interrupts or isinstance(error, KeyboardInterrupt):  # a library that is being imported turns it into its own
            _fail("interrupted", _INTERRUPTED)
        if hidden := _hidden_libraries():
            _fail(f"{type(error).__name__}: {str(error).strip()[:300]}. {hidden}", _BAD_INPUT)
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _run() -> None:
    from cfsafe.cli.app import app
    from cfsafe.cli.options import Exit
    from cfsafe.flight.errors import CfsafeError, RefusedError

    try:
        app()
    except (CfsafeError, OSError) as error:
        _fail(str(error), Exit.NOT_COMPLETED if isinstance(error, RefusedError) else Exit.BAD_INPUT)


def _hidden_libraries() -> str:
    """Names the installed libraries that PYTHONPATH hides, and the remedy. Empty if it hides none."""
    import pkgutil
    import sysconfig

    home = os.path.realpath(sysconfig.get_path("platlib"))
    installed = {module.name for module in pkgutil.iter_modules([home])} - {"cfsafe"}
    for entry in filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
        names = sorted(installed & {module.name for module in pkgutil.iter_modules([entry])})
        if names and os.path.realpath(entry) != home:
            found = f"PYTHONPATH has {entry}, whose {', '.join(names[:8])} may hide the version that cfsafe needs."
            return f"{found} Sourcing ROS sets that variable; run cfsafe without it, as in: env -u PYTHONPATH cfsafe"
    return ""


def _fail(cause: str, code: int) -> NoReturn:
    import json

    print(f"error: {cause}", file=sys.stderr)
    if "--json" in sys.argv:
        print(json.dumps({"error": cause}))
    sys.exit(code)
