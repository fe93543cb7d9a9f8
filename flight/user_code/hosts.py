"""Where a user's controller runs: on a thread of the program that holds it, or in a process of its own."""

import contextlib
import ctypes
import queue
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from cfsafe.flight.errors import InputError
from cfsafe.flight.processes.channel import Child, Closed, Printed, connect_parent, echo, wait_for
from cfsafe.flight.records import ControllerOutput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput
from cfsafe.flight.user_code.user_function import Caller, Reply, UserFunction, load_function

_GRACE = 3.0  # s for a controller's process to run its exit handlers


class Host(NamedTuple):
    """The loop's end. Each question gets at most one reply, and a host that dies sends a failure."""

    ask: Callable[[ControllerInput], None]  # never blocks
    replies: "queue.SimpleQueue[Reply]"


Functions = UserFunction | Mapping[str, UserFunction]  # one for all drones, or some drones' by name


def functions_by_drone(scenario: Scenario, given: Functions | None) -> dict[str, UserFunction]:
    names = scenario.by_drone()
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(names, given)
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"nominal: the scenario has no drone `{unknown[0]}`")
    return dict(given)


def with_python_nominal(scenario: Scenario, names: Collection[str] = ("",)) -> Scenario:
    """The scenario of a flight in which these drones' controllers are functions, so that the log says what flew."""
    nominals = {
        name: replace(own.nominal, kind="callable", function="<python>")
        for name, own in scenario.by_drone().items()
        if name in names
    }
    drones = tuple(replace(drone, nominal=nominals.get(drone.name, drone.nominal)) for drone in scenario.drone)
    return replace(scenario, nominal=nominals.get("", scenario.nominal), drone=drones)


@contextlib.contextmanager
def on_thread(
    function: UserFunction, scenario: Scenario, deliver: Callable[[Reply], None] | None = None
) -> Iterator[Host]:
    """In this process, so that lambdas and closures work. Replies go to `deliver`, if it is given."""
    caller, is_busy = Caller(function, scenario), threading.Event()
    questions: queue.SimpleQueue[ControllerInput | None] = queue.SimpleQueue()
    host = Host(questions.put, queue.SimpleQueue())

    def serve() -> None:
        while question := questions.get():
            is_busy.set()
            reply = caller.reply(question)
            is_busy.clear()
            (deliver or host.replies.put)(reply)

    thread = threading.Thread(target=serve, name="nominal", daemon=True)
    thread.start()
    try:
        yield host
    finally:
        questions.put(None)
        thread.join(scenario.nominal.patience)
        if is_busy.is_set():  # an endless loop would slow the program for as long as that lives
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))


@contextlib.contextmanager
def in_process(scenario: Scenario) -> Iterator[Host]:
    """The scenario's `nominal.function`, which this process never imports. Raises InputError if it cannot load."""
    replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
    has_started = threading.Event()

    def receive(message: Any) -> None:
        if isinstance(message, Printed):
            echo(message)
        elif isinstance(message, Closed):
            has_started.wait()
            replies.put(Reply(ControllerOutput(None, f"its process {child.fate()}")))
        else:
            replies.put(message)

    child, grace = Child(__name__, receive), 0.0
    has_started.set()
    try:
        child.send(scenario)
        if failure := wait_for(replies).answer.failure:
            raise InputError(failure if failure.startswith("nominal") else f"nominal.function: on loading, {failure}")
        grace = _GRACE
        yield Host(child.send, replies)
    finally:
        child.end(grace)


def main() -> None:
    """The controller's process. Its first reply says whether the function has loaded."""
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put, may_block=True)
    if isinstance(scenario := inbox.get(), Closed):
        return
    try:
        caller = Caller(load_function(scenario.nominal.function), scenario)
    except InputError as error:
        parent.send_now(Reply(ControllerOutput(None, str(error))))
        return
    parent.send_now(Reply(ControllerOutput(None)))
    while not isinstance(question := inbox.get(), Closed):
        parent.send_now(caller.reply(question))
