"""Loads and calls a user's controller, wherever that runs. Nothing that it does is raised further."""

import importlib
import importlib.util
import inspect
import math
import site
import sys
import sysconfig
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict

from cfsafe.flight.errors import InputError
from cfsafe.flight.records import ControllerOutput, Setpoint
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput, make_context

UserFunction = Callable[..., Any]  # (t, position, velocity) or (t, position, velocity, context)
_LARGEST = 1e6  # of a setpoint's numbers; beyond it they are garbage


class Reply(NamedTuple):
    answer: ControllerOutput
    took: float = 0.0  # s, without the time in which the system ran something else


def load_function(name: str) -> UserFunction:
    """Import `file.py:name` or `module:name`."""
    source, _, attribute = name.rpartition(":")
    try:
        spec = importlib.util.spec_from_file_location(f"cfsafe_user_{Path(source).stem}", source)
        if spec is None or spec.loader is None:
            module = importlib.import_module(source)
        else:
            sys.path.append(str(Path(source).parent))  # for the modules beside it
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        function: UserFunction = getattr(module, attribute)
    except (Exception, SystemExit) as error:
        raise InputError(f"nominal.function: cannot load {name}: {_describe(error)}") from error
    if not callable(function):
        raise InputError(f"nominal.function: {name} is not callable")
    return function


class Caller:
    """Puts the loop's questions to the function. Raises InputError at once if it cannot take them."""

    def __init__(self, function: UserFunction, scenario: Scenario) -> None:
        self._function, self._scenario = function, scenario.without_truth()
        self._needs_context = _needs_context(function)

    def reply(self, question: ControllerInput) -> Reply:
        began, worked, blocked = time.perf_counter(), time.thread_time(), _blocked_count()
        answer = self._answer(question)
        has_waited = _blocked_count() != blocked
        return Reply(answer, time.perf_counter() - began if has_waited else time.thread_time() - worked)

    def _answer(self, question: ControllerInput) -> ControllerOutput:
        state = question.state
        try:
            context = [make_context(self._scenario, question)] if self._needs_context else []
            result = self._function(question.t, np.array(state.position), np.array(state.velocity), *context)
        except BaseException as error:
            return ControllerOutput(None, f"it raised {_describe(error)}")
        return checked_answer(result)


def checked_answer(result: Any) -> ControllerOutput:
    """Of what a controller returned: three numbers, or a Setpoint."""
    is_setpoint = isinstance(result, Setpoint)
    given = asdict(result) if is_setpoint else {"acceleration": result}
    fields: dict[str, Any] = {}
    for name, value in given.items():
        if value is None and is_setpoint:
            continue
        count = 1 if name.startswith("yaw") else 3
        what = f"a Setpoint whose {name} is " if is_setpoint else ""
        try:
            numbers = np.asarray(value, dtype=float).reshape(count).tolist()
        except Exception:
            wanted = "a number" if count == 1 else "three numbers"
            return ControllerOutput(None, f"it returned {what}a {type(value).__name__} that is not {wanted}")
        if not all(map(math.isfinite, numbers)) or (is_setpoint and max(map(abs, numbers)) > _LARGEST):
            return ControllerOutput(None, f"it returned {what}{numbers}")
        fields[name] = tuple(numbers) if count == 3 else numbers[0]
    return (
        ControllerOutput(None, setpoint=Setpoint(**fields)) if is_setpoint else ControllerOutput(fields["acceleration"])
    )


def _needs_context(function: UserFunction) -> bool:
    """Only if it cannot do without: a fourth parameter with a default, such as `gain=2`, is the user's own."""
    if not callable(function):
        raise InputError(f"nominal: expected a function, got a {type(function).__name__}")
    try:
        own, wrapped = inspect.signature(function, follow_wrapped=False), inspect.signature(function)
    except (TypeError, ValueError):  # native code need not tell
        return False
    if not _accepts(own, 3) and not _accepts(own, 4):
        raise InputError(f"nominal: the controller must take (t, position, velocity[, context]), but takes {own}")
    is_decorator = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in own.parameters.values())
    return not _accepts(own, 3) or (is_decorator and not _accepts(wrapped, 3) and _accepts(wrapped, 4))


def _accepts(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _describe(error: BaseException) -> str:
    """With the last line of the user's own code that led to it."""
    libraries = ("<frozen", sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    text = f"{type(error).__name__}: {str(error)[:500]}"
    if isinstance(error, SyntaxError):  # it names its own place
        return text
    # A controller may itself be installed as a library.
    places = own or [frame for frame in frames if "importlib" not in frame.filename][:1]
    return f"{text} ({places[-1].filename}, line {places[-1].lineno})" if places else text


def _blocked_count() -> float:
    """How often this thread has given up the processor by itself; NaN where the system does not say."""
    if sys.platform != "linux":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
