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
_ATTEMPTS = 3  # at a flight whose worker dies
_KEY_LENGTH = 24  # hex digits of the checksum by which a result is remembered
_SCHEDULER_TIMEOUT = 5  # s
_WORKER_TIMEOUT = 30  # s for a scheduler's first worker to appear


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    os.dup2(2, 1)  # a user's controller may print, and that goes to stderr


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Holds Ctrl-C back. Workers that start meanwhile inherit that, so it cannot catch them importing."""
    if sys.platform == "win32":  # it has no such mask
        yield
        return
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


class Runner:
    """Flies the trials of one scenario in parallel, and keeps their results in a journal file if it is given one.

    Results come back in the trials' order and depend on nothing else, whatever the number of workers.
    """

    def __init__(
        self,
        scenario: Scenario,
        journal: Path | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress = lambda *_: None,
    ) -> None:
        self.scenario = scenario
        self._workers = workers
        self._journal = journal
        self._progress = progress
        # What a result depends on, besides its trial.
        self._identity = msgspec.json.encode([version("cfsafe"), scenario]) + controller_checksum(scenario)
        self._results = {} if journal is None else _read_journal(journal)
        self._pool: ProcessPoolExecutor | None = None
        self._client = _dask_client(scheduler) if scheduler else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if self._client is not None:
            self._client.close()

    def run(self, stage: str, trials: Sequence[Trial], planned: int = 0) -> list[Result]:
        """The results of these trials, of which only those are flown that have none yet.

        `stage` names them in reports of progress. `planned` is the size of the stage, if these are only its first.
        """
        keys = [self._key(trial) for trial in trials]
        for _ in range(_ATTEMPTS):
            missing = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in self._results}
            if not missing:
                break
            done = len(trials) - len(missing)
            for key, result in self._fly(missing):
                self._remember(key, result)
                done += 1
                self._progress(stage, done, planned or len(trials))
        return [self._results.get(key, _LOST) for key in keys]

    def _key(self, trial: Trial) -> str:
        return hashlib.sha256(self._identity + msgspec.json.encode(trial)).hexdigest()[:_KEY_LENGTH]

    def _remember(self, key: str, result: Result) -> None:
        self._results[key] = result
        if self._journal is not None:
            with self._journal.open("ab") as file:
                file.write(b"\n" + msgspec.json.encode([key, result]))  # the line before may have been cut

    def _fly(self, trials: dict[str, Trial]) -> Iterator[tuple[str, Result]]:
        """Yields each key with its result as that comes back. A flight whose worker died is left out."""
        return self._fly_locally(trials) if self._client is None else _fly_on_dask(self._client, self.scenario, trials)

    def _fly_locally(self, trials: dict[str, Trial]) -> Iterator[tuple[str, Result]]:
        if self._pool is None:
            self._pool = ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _start_worker)
        try:
            with _interrupts_held():
                key_of = {self._pool.submit(fly, self.scenario, trial): key for key, trial in trials.items()}
            for future in as_completed(key_of):
                error = future.exception()
                if error is not None and not isinstance(error, BrokenExecutor):
                    raise _cannot_fly(error)
                yield key_of[future], future.result()
        except BrokenExecutor:
            self._pool = None


def _read_journal(journal: Path) -> dict[str, Result]:
    """The results of earlier runs, by their keys."""
    results: dict[str, Result] = {}
    if journal.exists():
        for line in journal.read_bytes().splitlines():
            with suppress(msgspec.MsgspecError):  # an interruption can cut a line
                key, result = msgspec.json.decode(line, type=tuple[str, Result])
                results[key] = result
    return results


def _fly_on_dask(client: Any, scenario: Scenario, trials: dict[str, Trial]) -> Iterator[tuple[str, Result]]:
    import distributed

    key_of = {client.submit(fly, scenario, trial, pure=False): key for key, trial in trials.items()}
    for future in distributed.as_completed(key_of):
        if future.status == "finished":
            yield key_of[future], future.result()
        elif future.status == "error" and not isinstance(future.exception(), distributed.KilledWorker):
            raise _cannot_fly(future.exception())


def _cannot_fly(error: BaseException) -> InputError:
    """The error for a worker that failed. It is no flight's result, so the run can be resumed once it is mended."""
    return InputError(f"a worker cannot fly the scenario: {type(error).__name__}: {error}")


def _dask_client(address: str) -> Any:
    """Connects to a scheduler that has a worker. Raises InputError if there is none."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the extra `dask`: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_SCHEDULER_TIMEOUT)
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no scheduler with a worker answers: {error}") from None
    return client
