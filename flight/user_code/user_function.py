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
_MAX_SETPOINT = 1e6  # of a setpoint's numbers; beyond it they are garbage
_MAX_ERROR_LENGTH = 500  # characters of an exception's message
_ARGUMENTS_WITHOUT_CONTEXT = 3
_ARGUMENTS_WITH_CONTEXT = 4


class Reply(NamedTuple):
    """The result of one call of a controller."""

    answer: ControllerOutput
    duration: float = 0.0  # s that the call took, without the time in which the system ran something else


def load_function(name: str) -> UserFunction:
    """Imports `file.py:name` or `module:name`. Raises InputError if that fails."""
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


class ControllerCaller:
    """Calls a user's function, times it and checks its result. A wrong signature raises InputError at once."""

    def __init__(self, function: UserFunction, scenario: Scenario) -> None:
        self._function = function
        self._scenario = scenario.without_truth()
        self._needs_context = _needs_context(function)

    def reply(self, request: ControllerInput) -> Reply:
        """Calls the function once. The duration is processor time, unless the function slept or waited."""
        wall_start = time.perf_counter()
        processor_start = time.thread_time()
        blocked_before = _blocked_count()
        answer = self._call(request)
        may_have_waited = blocked_before is None or _blocked_count() != blocked_before
        duration = time.perf_counter() - wall_start if may_have_waited else time.thread_time() - processor_start
        return Reply(answer, duration)

    def _call(self, request: ControllerInput) -> ControllerOutput:
        arguments: list[object] = [request.t, np.array(request.state.position), np.array(request.state.velocity)]
        try:
            if self._needs_context:
                arguments.append(make_context(self._scenario, request))
            result = self._function(*arguments)
        except BaseException as error:
            return ControllerOutput(None, f"it raised {_describe(error)}")
        return checked_answer(result)


class _BadValueError(Exception):
    """A controller returned something that cannot be flown. The message says what that was."""


def checked_answer(result: Any) -> ControllerOutput:
    """What a controller returned, as three finite numbers or a Setpoint; or else a failure that describes it."""
    try:
        if isinstance(result, Setpoint):
            return ControllerOutput(None, setpoint=_checked_setpoint(result))
        x, y, z = _checked_numbers(result, count=3)
    except _BadValueError as error:
        return ControllerOutput(None, f"it returned {error}")
    return ControllerOutput((x, y, z))


def _checked_setpoint(setpoint: Setpoint) -> Setpoint:
    fields: dict[str, Any] = {}
    for name, value in asdict(setpoint).items():
        if value is None:
            continue
        is_scalar = name.startswith("yaw")
        try:
            numbers = _checked_numbers(value, count=1 if is_scalar else 3, limit=_MAX_SETPOINT)
        except _BadValueError as error:
            raise _BadValueError(f"a Setpoint whose {name} is {error}") from None
        fields[name] = numbers[0] if is_scalar else tuple(numbers)
    return Setpoint(**fields)


def _checked_numbers(value: Any, count: int, limit: float = math.inf) -> list[float]:
    """A value as one or three finite numbers, none of which is beyond ±limit."""
    try:
        numbers: list[float] = np.asarray(value, dtype=float).reshape(count).tolist()
    except Exception:  # a user's own type may raise anything
        wanted = "a number" if count == 1 else "three numbers"
        raise _BadValueError(f"a {type(value).__name__} that is not {wanted}") from None
    if not all(math.isfinite(number) and abs(number) <= limit for number in numbers):
        raise _BadValueError(str(numbers))
    return numbers


def _needs_context(function: UserFunction) -> bool:
    """Whether the function must be given a context. A fourth parameter with a default, such as `gain=2`, is not one."""
    if not callable(function):
        raise InputError(f"nominal: expected a function, got a {type(function).__name__}")
    try:
        outer = inspect.signature(function, follow_wrapped=False)
        inner = inspect.signature(function)  # of what a decorator wraps
    except (TypeError, ValueError):  # native code need not tell
        return False
    if not _accepts(outer, _ARGUMENTS_WITHOUT_CONTEXT):
        if not _accepts(outer, _ARGUMENTS_WITH_CONTEXT):
            raise InputError(f"nominal: the controller must take (t, position, velocity[, context]), but takes {outer}")
        return True
    is_decorator = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in outer.parameters.values())
    return is_decorator and not _accepts(inner, _ARGUMENTS_WITHOUT_CONTEXT) and _accepts(inner, _ARGUMENTS_WITH_CONTEXT)


def _accepts(signature: inspect.Signature, count: int) -> bool:
    """Whether it can be called with so many positional arguments."""
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _describe(error: BaseException) -> str:
    """Words for an exception, with the last line of the user's own code that led to it."""
    text = f"{type(error).__name__}: {str(error)[:_MAX_ERROR_LENGTH]}"
    if isinstance(error, SyntaxError):  # it names its own place
        return text
    frames = traceback.extract_tb(error.__traceback__)[1:]  # the first is this module's
    libraries = ("<frozen", sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    users_frames = [frame for frame in frames if not frame.filename.startswith(libraries)]
    if not users_frames:  # a controller may itself be installed as a library
        users_frames = [frame for frame in frames if "importlib" not in frame.filename][:1]
    if not users_frames:
        return text
    return f"{text} ({users_frames[-1].filename}, line {users_frames[-1].lineno})"


def _blocked_count() -> int | None:
    """How often this thread has given up the processor by itself; None where the system does not say."""
    if sys.platform != "linux":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
