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

FLUSH_PERIOD = 0.2  # s; about what a killed process loses
MAX_BACKLOG = 4000  # ticks of each drone
_BATCH = 100  # ticks; a thread that is this far behind catches up without pausing
_CLOSING_TIME = 5.0  # s


class _DroneRecorder:
    def __init__(self, writer: "FlightLogWriter", drone: str) -> None:
        self._writer, self._drone = writer, drone

    @property
    def failure(self) -> str:
        return self._writer.failure

    def record(self, tick: Tick) -> None:
        self._writer.record(tick, self._drone)


class FlightLogWriter:
    """It has a Recorder for each drone. Without `realtime` it writes in the caller's thread, and never falls behind."""

    def __init__(self, path: Path, scenario: Scenario, info: dict[str, str], realtime: bool = True) -> None:
        self.failure = ""
        self.recorders = [_DroneRecorder(self, name) for name in scenario.by_drone()]
        self._backlog: deque[tuple[Tick, str]] = deque()
        self._outcomes: dict[str, Outcome] = {}
        self._epoch = self._latest = time.time_ns()
        self._closing = threading.Event()
        versions = {name: version(name) for name in ("cfsafe", "cflib", "numpy", "scipy", "daqp")}
        header = Header(LOG_VERSION, scenario, info | versions | {"python": platform.python_version()})
        self._scene = FoxgloveScene(scenario)
        try:
            self._file = path.open("xb")
            self._mcap = Writer(self._file, index_types=IndexType.ALL, enable_data_crcs=False)
            self._mcap.start(profile=PROFILE)
            self._channels = self._register(header)
            self._add("/header", header)
            self._mcap.flush()  # a chunk of its own, so that opening a log does not unpack the scene
            self._add("/scene", self._scene.opening(self._latest))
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
        self._thread.join(_CLOSING_TIME)
        if self._thread.is_alive():
            self.failure = self.failure or "the disk does not respond"

    def record(self, tick: Tick, drone: str = "") -> None:
        if len(self._backlog) >= MAX_BACKLOG * len(self.recorders):
            self.failure = self.failure or "the disk cannot keep up"
        if not self.failure:
            self._backlog.append((tick, drone))
        if self._thread is None and len(self._backlog) >= _BATCH:
            self._drain()

    def finish(self, outcome: Outcome, by_drone: Mapping[str, Outcome] | None = None) -> None:
        """The whole flight's outcome is written last; a log without one was cut."""
        self._outcomes = {**{name: own for name, own in (by_drone or {}).items() if name}, "": outcome}

    def _register(self, header: Header) -> dict[str, int]:
        bodies = [shape.body for shape in header.scenario.obstacles if shape.body]
        keys = {"info": list(header.info), "variables": list(header.scenario.log.variables), "bodies": bodies}
        named = topics(header.scenario)
        schemas = {
            kind: self._mcap.register_schema(schema_name(kind), "jsonschema", json_schema(kind, keys))
            for kind in dict.fromkeys(TOPICS.values())
        }
        return {topic: self._mcap.register_channel(topic, "json", schemas[kind]) for topic, kind in named.items()}

    def _run(self) -> None:
        while not self._closing.wait(FLUSH_PERIOD):
            self._drain()
        self._close()

    def _drain(self) -> None:
        try:
            while self._backlog:
                tick, drone = self._backlog.popleft()
                self._latest = self._epoch + round(tick.inputs.t * 1e9)
                self._add(topic_of("/tick", drone), tick)
                for event in tick.decision.events:
                    self._add(topic_of("/event", drone), event)
                for topic, message in self._scene.updates(tick, self._latest, drone):
                    self._add(topic, message)
                if self._thread is not None and len(self._backlog) < _BATCH:
                    time.sleep(0)  # frees the interpreter, so that the loop waits for one tick's writing at most
            self._mcap.flush()
        except Exception as error:
            self.failure = self.failure or str(error)
            self._backlog.clear()

    def _close(self) -> None:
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

    def _add(self, topic: str, message: object) -> None:
        self._mcap.add_message(self._channels[topic], self._latest, msgspec.json.encode(message), self._latest)
