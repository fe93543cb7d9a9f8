import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import run_cfsafe

pytest_plugins = ["tests.freezes"]

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would every command that a test starts and interrupts."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("early") is None)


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


def _missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
