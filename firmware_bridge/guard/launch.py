"""The command line and the environment under which a program's Python loads `capture/sitecustomize.py`."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from cfsafe.flight.errors import InputError

FOLDER_VARIABLE = "CFSAFE_GUARD_FOLDER"  # names a folder that belongs to this one run of a program
_CAPTURE = str(Path(__file__).with_name("capture"))
_PYTHON = re.compile(r"(python|pypy|py)[\d.w]*(\.exe)?")
# One word of Python's options, as in `-uIW ignore`: flags, then perhaps an option that takes a value, and that value.
_OPTION = re.compile(r"-(?P<flags>[^cmWX-]*)(?P<option>[cmWX]?)(?P<value>.*)", re.DOTALL)
_LONGEST_FIRST_LINE = 1024  # bytes; longer than any system allows after #!
# Stands first on the PATH under Python's name. It takes itself off the PATH, since pyenv's `python` searches that too.
_STAND_IN = """#!/bin/sh
folder={folder}
case "$PATH" in *"$folder:"*) PATH="${{PATH%%"$folder:"*}}${{PATH#*"$folder:"}}" ;; esac
PYTHONPATH={capture}${{PYTHONPATH:+":$PYTHONPATH"}} exec {python} "$@"
"""


class Launch(NamedTuple):
    """How to start a program so that it is guarded."""

    command: list[str]
    isolation: str = ""  # those of Python's flags -E and -I that were taken out of it, as letters

    def environment(self, inherited: Mapping[str, str], folder: Path) -> dict[str, str]:
        """Returns the program's environment, and writes into `folder` what that needs.

        It gives the isolation that the flags would have given, but for our own PYTHONPATH.
        """
        environment = dict(inherited) | {FOLDER_VARIABLE: str(folder)}
        environment.pop("USE_CFLINK", None)  # cflib would import its C++ link, which the capture refuses
        if self.isolation:
            environment = {name: value for name, value in environment.items() if not name.startswith("PYTHON")}
        if "I" in self.isolation:
            environment |= {"PYTHONNOUSERSITE": "1", "PYTHONSAFEPATH": "1"}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, (_CAPTURE, environment.get("PYTHONPATH"))))
        if sys.platform != "win32" and not _PYTHON.fullmatch(Path(self.command[0]).name):
            _write_stand_ins(folder)
            environment["PATH"] = f"{folder}:{environment.get('PATH', os.defpath)}"
        return environment


def plan_launch(command: Sequence[str]) -> Launch:
    """Adapts a user's command. Raises InputError for one that cannot run, or that could never be guarded."""
    program = shutil.which(command[0])
    if program is None:
        hint = f"write `-- python {command[0]}`" if command[0].endswith(".py") else "is it on the PATH?"
        raise InputError(f"cannot run the program `{command[0]}`; {hint}")
    if Path(program).name == "sudo":
        raise InputError("`sudo` clears the environment through which the guard captures cflib; run it without")
    if _PYTHON.fullmatch(Path(command[0]).name):
        return _without_isolation(list(command))
    if interpreter := _python_in_first_line(program):  # pipx writes `#!/path/to/python -E` there
        launch = _without_isolation([*interpreter, program, *command[1:]])
        if launch.isolation:
            return launch
    return Launch(list(command))


def _python_in_first_line(program: str) -> list[str]:
    """Returns the Python and its flags that a script names after #!, or nothing."""
    try:
        with open(program, "rb") as file:
            line = os.fsdecode(file.readline(_LONGEST_FIRST_LINE))
    except OSError:  # it may be run, but not read
        return []
    words = line.removeprefix("#!").split() if line.startswith("#!") else []
    return next((words[index:] for index, word in enumerate(words) if _PYTHON.fullmatch(Path(word).name)), [])


def _without_isolation(command: list[str]) -> Launch:
    """Takes -E and -I out of Python's own options, since they make it ignore PYTHONPATH."""
    python, *rest = command
    options: list[str] = []
    isolation = ""
    runs_a_script = True
    while rest and runs_a_script and rest[0] != "-":
        match = _OPTION.fullmatch(rest[0])
        if match is None:
            break
        del rest[0]
        flags, option, value = match.groups()
        if "S" in flags:
            raise InputError("with `-S` Python cannot be made to use the guard, and would fly unguarded")
        isolation += re.sub("[^EI]", "", flags)
        kept = re.sub("[EI]", "", flags) + option + value
        if kept:
            options.append(f"-{kept}")
        if option and not value and rest:  # its value is the next word
            options.append(rest.pop(0))
        runs_a_script = option not in ("c", "m")
    if runs_a_script and rest and rest[0].endswith(".py") and not Path(rest[0]).is_file():
        raise InputError(f"the program `{rest[0]}` does not exist")
    return Launch([python, *options, *rest], isolation)


def _write_stand_ins(folder: Path) -> None:
    """Writes scripts under Python's names into `folder`.

    They put the capture back for a wrapper that replaces PYTHONPATH, and then calls Python by its bare name.
    """
    for name in ("python", "python3"):
        if python := shutil.which(name):
            words = {"folder": str(folder), "capture": _CAPTURE, "python": os.path.abspath(python)}
            (folder / name).write_text(_STAND_IN.format(**{key: shlex.quote(word) for key, word in words.items()}))
            (folder / name).chmod(0o700)
