"""The command line, with one module for each command.

Each has a function `command`, whose docstring is its help, and an `EXAMPLE`. Heavy imports stay inside the
functions, so that `--help` starts fast.
"""

from cfsafe.cli.entry import main as main
