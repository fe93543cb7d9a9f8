"""The `cfsafe` command. It imports next to nothing until it can answer Ctrl-C and a broken library."""

import io
import os
import signal
import sys
from typing import NoReturn

# As in `options.Exit`, whose module needs typer.
_BAD_INPUT = 2
_INTERRUPTED = 130

_MAX_ERROR_LENGTH = 300  # characters of a library's own message
_MAX_NAMED_LIBRARIES = 8


def main() -> None:
    """Runs the command that `sys.argv` names. Errors that a user can mend end with one line, and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has ψ or ²
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        _run()
    except (KeyboardInterrupt, Exception) as error:
        # A library that is being imported may turn Ctrl-C into an error of its own.
        if was_interrupted or isinstance(error, KeyboardInterrupt):
            _fail("interrupted", _INTERRUPTED)
        if hidden := _hidden_libraries():
            _fail(f"{type(error).__name__}: {str(error).strip()[:_MAX_ERROR_LENGTH]}. {hidden}", _BAD_INPUT)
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

    site_packages = os.path.realpath(sysconfig.get_path("platlib"))
    installed = {module.name for module in pkgutil.iter_modules([site_packages])} - {"cfsafe"}
    for entry in filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
        hidden = sorted(installed & {module.name for module in pkgutil.iter_modules([entry])})
        if hidden and os.path.realpath(entry) != site_packages:
            return (
                f"PYTHONPATH has {entry}, whose {', '.join(hidden[:_MAX_NAMED_LIBRARIES])} may hide the version that"
                " cfsafe needs. Sourcing ROS sets that variable; run cfsafe without it, as in: env -u PYTHONPATH cfsafe"
            )
    return ""


def _fail(cause: str, code: int) -> NoReturn:
    import json

    print(f"error: {cause}", file=sys.stderr)
    if "--json" in sys.argv:
        print(json.dumps({"error": cause}))
    sys.exit(code)
