"""Writes the flight log from a thread, so that a slow disk never holds up the loop."""

import contextlib
import platform
import threading
import time
from collections import deque
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Self

import msgspec
from mcap.writer import IndexType, Writer

from cfsafe.flight.errors import InputError
from cfsafe.flight.log.format import LOG_VERSION, PROFILE, TOPICS, Header, json_schema, schema_name, topic_of, topics
from cfsafe.flight.log.scene import FoxgloveScene
from cfsafe.flight.records import Outcome, Tick
from cfsafe.flight.settings.scenario import Scenario

_FLUSH_PERIOD = 0.2  # s; about what a killed process loses
_MAX_BACKLOG = 4000  # ticks of each drone
_CATCH_UP_BACKLOG = 100  # ticks; a thread that is this far behind catches up without pausing
_BATCH_SIZE = 100  # ticks that are written at a time, if there is no thread
_CLOSING_TIMEOUT = 5.0  # s
_LOGGED_PACKAGES = ("cfsafe", "cflib", "numpy", "scipy", "daqp")  # whose versions the header has


class _DroneRecorder:
    """One drone's Recorder."""

    def __init__(self, writer: "FlightLogWriter", drone: str) -> None:
        self._writer = writer
        self._drone = drone

    @property
    def failure(self) -> str:
        return self._writer.failure

    def record(self, tick: Tick) -> None:
        self._writer.record(tick, self._drone)


class FlightLogWriter:
    """A context that writes one flight's log. `recorders` has a Recorder for each drone.

    Without `realtime` it writes in the caller's thread, and never falls behind. Once the log is open, a failure is not
    raised: `failure` names the first, and later ticks are dropped.
    """

    def __init__(self, path: Path, scenario: Scenario, info: dict[str, str], realtime: bool = True) -> None:
        self.failure = ""
        self.recorders = [_DroneRecorder(self, name) for name in scenario.by_drone()]
        self._backlog: deque[tuple[Tick, str]] = deque()  # with the drone's name
        self._outcomes: dict[str, Outcome] = {}
        self._epoch = time.time_ns()  # the log's time at flight time 0
        self._log_time = self._epoch  # ns, of the newest tick
        self._closing = threading.Event()
        versions = {name: version(name) for name in _LOGGED_PACKAGES}
        header = Header(LOG_VERSION, scenario, info | versions | {"python": platform.python_version()})
        self._scene = FoxgloveScene(scenario)
        try:
            self._file = path.open("xb")
            self._mcap = Writer(self._file, index_types=IndexType.ALL, enable_data_crcs=False)
            self._mcap.start(profile=PROFILE)
            self._channels = self._register_channels(header)
            self._add("/header", header)
            self._mcap.flush()  # a chunk of its own, so that opening a log does not unpack the scene
            self._add("/scene", self._scene.meshes(self._log_time))
            self._mcap.flush()
        except OSError as error:
            raise InputError(f"{path}: cannot write the log: {error.strerror}") from error
        self._thread = threading.Thread(target=self._run, name="log", daemon=True) if realtime else None
        if self._thread is not None:
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._thread is None:
            self._close()
            return
        self._thread.join(_CLOSING_TIMEOUT)
        if self._thread.is_alive():
            self._note_failure("the disk does not respond")

    def record(self, tick: Tick, drone: str = "") -> None:
        """Queues a tick for writing."""
        if len(self._backlog) >= _MAX_BACKLOG * len(self.recorders):
            self._note_failure("the disk cannot keep up")
        if not self.failure:
            self._backlog.append((tick, drone))
        if self._thread is None and len(self._backlog) >= _BATCH_SIZE:
            self._drain()

    def finish(self, outcome: Outcome, by_drone: Mapping[str, Outcome] | None = None) -> None:
        """Sets the outcomes to write on closing. The whole flight's comes last, so a log without it was cut."""
        self._outcomes = {name: drone_outcome for name, drone_outcome in (by_drone or {}).items() if name}
        self._outcomes[""] = outcome

    def _register_channels(self, header: Header) -> dict[str, int]:
        """Registers the schemas and the channels, and returns each topic's channel."""
        bodies = [shape.body for shape in header.scenario.obstacles if shape.body]
        keys = {"info": list(header.info), "variables": list(header.scenario.log.variables), "bodies": bodies}
        schemas = {
            kind: self._mcap.register_schema(schema_name(kind), "jsonschema", json_schema(kind, keys))
            for kind in dict.fromkeys(TOPICS.values())
        }
        return {
            topic: self._mcap.register_channel(topic, "json", schemas[kind])
            for topic, kind in topics(header.scenario).items()
        }

    def _run(self) -> None:
        while not self._closing.wait(_FLUSH_PERIOD):
            self._drain()
        self._close()

    def _drain(self) -> None:
        """Writes the backlog, and flushes it as a chunk."""
        try:
            while self._backlog:
                self._add_tick(*self._backlog.popleft())
                if self._thread is not None and len(self._backlog) < _CATCH_UP_BACKLOG:
                    time.sleep(0)  # frees the interpreter, so that the loop waits for one tick's writing at most
            self._mcap.flush()
        except Exception as error:
            self._note_failure(str(error))
            self._backlog.clear()

    def _close(self) -> None:
        """Writes the rest and closes the file. After a failure the log is left without its outcome."""
        self._drain()
        try:
            if not self.failure:
                for drone, outcome in self._outcomes.items():
                    self._add(topic_of("/outcome", drone), outcome)
                self._mcap.finish()
                self._file.flush()
        except OSError as error:
            self.failure = str(error)
        with contextlib.suppress(OSError):  # the same failure again
            self._file.close()

    def _note_failure(self, reason: str) -> None:
        if not self.failure:
            self.failure = reason

    def _add_tick(self, tick: Tick, drone: str) -> None:
        """Writes a tick with its events, and with what Foxglove draws of it."""
        self._log_time = self._epoch + round(tick.inputs.t * 1e9)
        self._add(topic_of("/tick", drone), tick)
        for event in tick.decision.events:
            self._add(topic_of("/event", drone), event)
        for topic, message in self._scene.updates(tick, self._log_time, drone):
            self._add(topic, message)

    def _add(self, topic: str, message: object) -> None:
        data = msgspec.json.encode(message)
        self._mcap.add_message(self._channels[topic], log_time=self._log_time, data=data, publish_time=self._log_time)
