"""Runs a user's controller in its own thread, so that nothing it does can stop the loop."""

import importlib
import importlib.util
import math
import queue
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from flight.errors import InputError
from flight.records import Answer
from flight.settings.scenario import Scenario
from flight.vectors import Array, Vec3

UserFunction = Callable[[float, Array, Array], Any]


def load_nominal(scenario: Scenario) -> UserFunction | None:
    """The user's controller, if the scenario names one."""
    return load_function(scenario.nominal.function) if scenario.nominal.kind == "callable" else None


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
        raise InputError(f"nominal.function: cannot load {name}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"nominal.function: {name} is not callable")
    return function


def _blocked_count() -> float:
    """How often this thread has given up the processor by itself; NaN where the system does not say."""
    if sys.platform != "linux":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw


class UserController:
    """Calls `function(t, position, velocity)`, which has one tick to return an acceleration.

    In real time the loop waits no longer than that. A simulated clock can wait, so there a call is not
    blamed for time in which the system ran something else, and rehearsals stay repeatable.
    """

    def __init__(self, function: UserFunction, period: float, real_time: bool) -> None:
        self._function, self._period = function, period
        self._patience = period if real_time else 2.0
        self._questions: queue.SimpleQueue[tuple[float, Vec3, Vec3] | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        self._overran = Answer(None, f"it overran its tick of {1e3 * period:g} ms")
        threading.Thread(target=self._serve, name="nominal", daemon=True).start()

    def ask(self, t: float, position: Vec3, velocity: Vec3) -> Answer:
        self._questions.put((t, position, velocity))
        try:
            return self._answers.get(timeout=self._patience)
        except queue.Empty:
            return self._overran

    def close(self) -> None:
        self._questions.put(None)

    def _serve(self) -> None:
        while question := self._questions.get():
            began, worked, blocked = time.perf_counter(), time.thread_time(), _blocked_count()
            answer = self._call(*question)
            at_fault = time.thread_time() - worked > self._period or _blocked_count() != blocked
            late = time.perf_counter() - began > self._period
            self._answers.put(self._overran if late and at_fault and not answer.failure else answer)

    def _call(self, t: float, position: Vec3, velocity: Vec3) -> Answer:
        try:
            result = self._function(t, np.array(position), np.array(velocity))
        except BaseException as error:
            return Answer(None, f"it raised {type(error).__name__}: {error}")
        try:
            x, y, z = np.asarray(result, dtype=float).reshape(3).tolist()
        except Exception:
            return Answer(None, f"it returned a {type(result).__name__} that is not three numbers")
        if not all(map(math.isfinite, (x, y, z))):
            return Answer(None, f"it returned {[x, y, z]}")
        return Answer((x, y, z))
