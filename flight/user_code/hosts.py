"""Where a user's controller runs: on a thread of the program that holds it, or in a process of its own."""

import contextlib
import ctypes
import queue
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from cfsafe.flight.errors import InputError
from cfsafe.flight.processes.channel import ChildProcess, Closed, Printed, connect_parent, echo, wait_for
from cfsafe.flight.records import ControllerOutput
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.context import ControllerInput
from cfsafe.flight.user_code.user_function import ControllerCaller, Reply, UserFunction, load_function

_EXIT_TIME = 3.0  # s for a controller's process to run its exit handlers


class Host(NamedTuple):
    """The loop's connection to a controller. Each request gets at most one reply, and one that dies sends a failure."""

    ask: Callable[[ControllerInput], None]  # never blocks
    replies: "queue.SimpleQueue[Reply]"


Functions = UserFunction | Mapping[str, UserFunction]  # one for all drones, or some drones' by name


def functions_by_drone(scenario: Scenario, given: Functions | None) -> dict[str, UserFunction]:
    """The controller of each drone that is given one. Raises InputError for a name that the scenario does not have."""
    names = scenario.by_drone()
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    for name in given:
        if name not in names:
            raise InputError(f"nominal: the scenario has no drone `{name}`")
    return dict(given)


def with_python_nominal(scenario: Scenario, names: Collection[str] = ("",)) -> Scenario:
    """The scenario of a flight in which these drones' controllers are functions, so that the log says what flew."""
    nominals = {
        name: replace(drone_scenario.nominal, kind="callable", function="<python>")
        for name, drone_scenario in scenario.by_drone().items()
        if name in names
    }
    drones = tuple(replace(drone, nominal=nominals.get(drone.name, drone.nominal)) for drone in scenario.drone)
    return replace(scenario, nominal=nominals.get("", scenario.nominal), drone=drones)


@contextlib.contextmanager
def on_thread(
    function: UserFunction, scenario: Scenario, deliver: Callable[[Reply], None] | None = None
) -> Iterator[Host]:
    """Runs a controller on a thread of this process, so that lambdas and closures work.

    Replies go to `deliver` if that is given, and otherwise to the host's queue.
    """
    caller = ControllerCaller(function, scenario)
    is_busy = threading.Event()
    requests: queue.SimpleQueue[ControllerInput | None] = queue.SimpleQueue()  # None ends the thread
    host = Host(requests.put, queue.SimpleQueue())
    send_reply = deliver or host.replies.put

    def serve() -> None:
        for request in iter(requests.get, None):
            is_busy.set()
            reply = caller.reply(request)
            is_busy.clear()
            send_reply(reply)

    thread = threading.Thread(target=serve, name="nominal", daemon=True)
    thread.start()
    try:
        yield host
    finally:
        requests.put(None)
        thread.join(scenario.nominal.answer_timeout)
        if is_busy.is_set():  # an endless loop would slow the program for as long as that lives
            _interrupt(thread)


def _interrupt(thread: threading.Thread) -> None:
    """Raises SystemExit in another thread, as soon as that runs Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))


@contextlib.contextmanager
def in_process(scenario: Scenario) -> Iterator[Host]:
    """Runs the scenario's `nominal.function` in a child process, so that this one never imports it.

    Raises InputError if it cannot be loaded.
    """
    replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
    has_started = threading.Event()

    def receive(message: Any) -> None:
        if isinstance(message, Printed):
            echo(message)
        elif isinstance(message, Closed):
            has_started.wait()  # `child` is not set before that
            replies.put(Reply(ControllerOutput(None, f"its process {child.cause_of_exit()}")))
        else:
            replies.put(message)

    child = ChildProcess(__name__, receive)
    has_started.set()
    exit_time = 0.0  # a controller that never loaded is not waited for
    try:
        child.send(scenario)
        failure = wait_for(replies).answer.failure
        if failure:
            raise InputError(failure if failure.startswith("nominal") else f"nominal.function: on loading, {failure}")
        exit_time = _EXIT_TIME
        yield Host(child.send, replies)
    finally:
        child.end(exit_time)


def main() -> None:
    """Serves the controller, in the child process. Its first reply says whether the function has loaded."""
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put, may_block=True)
    scenario = inbox.get()
    if isinstance(scenario, Closed):
        return
    try:
        caller = ControllerCaller(load_function(scenario.nominal.function), scenario)
    except InputError as error:
        parent.send_now(Reply(ControllerOutput(None, str(error))))
        return
    parent.send_now(Reply(ControllerOutput(None)))
    while not isinstance(request := inbox.get(), Closed):
        parent.send_now(caller.reply(request))
