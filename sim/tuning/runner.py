"""Flies trials on all cores or on a Dask cluster, and remembers each result, so that a run can resume."""

import hashlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import msgspec

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.checksum import controller_checksum
from cfsafe.sim.tuning.trials import Result, Trial, fly

Progress = Callable[[str, int, int], None]  # stage, flights done, flights in all

_LOST = Result(None, "the worker died")
_ATTEMPTS = 3


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    os.dup2(2, 1)  # a user's controller may print


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers that start meanwhile inherit this, so Ctrl-C cannot catch them importing. Windows has no such mask."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Runner:
    """Results come back in the trials' order and depend on nothing else, whatever the number of workers."""

    def __init__(
        self,
        scenario: Scenario,
        journal: Path | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress = lambda *_: None,
    ) -> None:
        self.scenario = scenario
        self._workers, self._journal, self._progress = workers, journal, progress
        self._identity = msgspec.json.encode([version("cfsafe"), scenario]) + controller_checksum(scenario)
        self._known: dict[str, Result] = {}
        self._pool: ProcessPoolExecutor | None = None
        self._client = _dask_client(scheduler) if scheduler else None
        if journal is not None and journal.exists():
            for line in journal.read_bytes().splitlines():
                with suppress(msgspec.MsgspecError):  # an interruption can cut a line
                    key, result = msgspec.json.decode(line, type=tuple[str, Result])
                    self._known[key] = result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if self._client is not None:
            self._client.close()

    def run(self, stage: str, trials: Sequence[Trial], planned: int = 0) -> list[Result]:
        """`planned` is the size of the stage, if these are only its first trials."""
        keys = [hashlib.sha256(self._identity + msgspec.json.encode(trial)).hexdigest()[:24] for trial in trials]
        for _ in range(_ATTEMPTS):
            missing = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in self._known}
            done = len(trials) - len(missing)
            for key, result in self._fly(missing) if missing else ():
                self._known[key], done = result, done + 1
                if self._journal is not None:
                    with self._journal.open("ab") as file:
                        file.write(b"\n" + msgspec.json.encode([key, result]))
                self._progress(stage, done, planned or len(trials))
        return [self._known.get(key, _LOST) for key in keys]

    def _fly(self, trials: dict[str, Trial]) -> Iterator[tuple[str, Result]]:
        """Yields only the flights that came back."""
        if self._client is not None:
            import distributed

            remote = {self._client.submit(fly, self.scenario, t, pure=False): key for key, t in trials.items()}
            for future in distributed.as_completed(remote):
                if future.status == "finished":
                    yield remote[future], future.result()
                elif future.status == "error" and not isinstance(future.exception(), distributed.KilledWorker):
                    raise _cannot_fly(future.exception())
            return
        context = multiprocessing.get_context("spawn")
        self._pool = pool = self._pool or ProcessPoolExecutor(self._workers, context, _start_worker)
        try:
            with _interrupts_held():
                local = {pool.submit(fly, self.scenario, trial): key for key, trial in trials.items()}
            for finished in as_completed(local):
                if (error := finished.exception()) is not None and not isinstance(error, BrokenExecutor):
                    raise _cannot_fly(error)
                yield local[finished], finished.result()
        except BrokenExecutor:
            self._pool = None


def _cannot_fly(error: BaseException) -> InputError:
    """Not a flight's result, so it is not remembered, and the run can be resumed once it is mended."""
    return InputError(f"a worker cannot fly the scenario: {type(error).__name__}: {error}")


def _dask_client(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the extra `dask`: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=5)
        client.wait_for_workers(1, timeout=30)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no scheduler with a worker answers: {error}") from None
    return client
