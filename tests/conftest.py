import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import BROWSER_PATIENCE, run_cfsafe

pytest_plugins = ["tests.lockstep.fixture"]

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would every command that a test starts and interrupts."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def rehearsals_ignore_a_busy_machine(monkeypatch):
    """A rehearsal warns if this computer is too slow for its ticks. Only test_stopwatch.py wants to hear of that.

    It also times a user's controller on the wall clock once that has blocked, even if only on the interpreter's lock.
    """
    monkeypatch.setattr("cfsafe.sim.stopwatch.thread_time", lambda: 0.0)
    monkeypatch.setattr("cfsafe.flight.user_code.user_function._blocked_count", lambda: 0)


@pytest.fixture(scope="session")
def reference_data():
    """Firmware vectors and other people's flights, which are not part of this repository."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("CFSAFE_REFERENCE_DATA", default)).resolve()
    if not (folder / "real-logs").is_dir():
        _missing(f"no reference data in {folder}; set CFSAFE_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_state(tmp_path_factory):
    """Keeps the record of passed rehearsals and the cached tables out of the developer's home folder."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def rehearsal_folder(tmp_path_factory):
    """What `cfsafe rehearse` wrote for the default scenario. Do not change it."""
    folder = tmp_path_factory.mktemp("rehearsal")
    assert run_cfsafe("rehearse", "--out", folder).returncode == 0
    return folder


@pytest.fixture(scope="session")
def program():
    """Finds a system program. Its absence skips the test, except in CI."""

    def find(name):
        return shutil.which(name) or _missing(f"{name} is not installed")

    return find


@pytest.fixture(scope="module")
def browser(program):
    """Chromium. By its scope it starts before a test's `lockstep`, and so stays on the wall clock."""
    from playwright.sync_api import sync_playwright

    flags = ["--enable-unsafe-swiftshader", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags, timeout=BROWSER_PATIENCE)


@pytest.fixture
def new_tab(browser):
    """Opens a tab of this width and height, which is closed after the test."""

    def open_tab(width, height):
        tab = browser.new_page(viewport={"width": width, "height": height})
        tab.set_default_timeout(BROWSER_PATIENCE)
        return tab

    yield open_tab
    for context in browser.contexts:
        context.close()


def _missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
