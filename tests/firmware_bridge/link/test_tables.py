"""The cache of the drone's tables, through cflib."""

import contextlib
import json
import stat

import pytest

from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.firmware_bridge.link.tables import TableCache, cache_folder
from tests.firmware_bridge.altered_twin import served

pytestmark = pytest.mark.usefixtures("lockstep")


@pytest.fixture
def uri(lockstep):
    with served("twin.latency=0") as (_, uri, _):
        yield uri


@pytest.fixture
def connect(uri, tmp_path, monkeypatch):
    """Gives the tables that a new connection found, and whether it had to download them."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run():
        with contextlib.closing(CflibSession(uri)) as session:
            entries = [vars(entry) for group in session._cf.param.toc.toc.values() for entry in group.values()]
            return (session.log_types, entries), bool(session._tables._items)

    return run


def test_the_second_connection_reads_private_files(connect):
    tables, downloaded = connect()
    assert downloaded
    assert tables[0]["stateEstimateZ.quat"] == "I"
    assert connect() == (tables, False)
    modes = sorted(stat.S_IMODE(path.stat().st_mode) for path in (cache_folder(), *cache_folder().iterdir()))
    assert modes == [0o600, 0o600, 0o700]


@pytest.mark.parametrize("damage", ["cut", "renamed", "code"])
def test_a_damaged_file_is_downloaded_again_and_never_run(connect, tmp_path, damage):
    tables, _ = connect()
    code = json.dumps({"a": {"b": {"__class__": f"open({str(tmp_path / 'ran')!r}, 'w').close"}}}).encode()
    for path in cache_folder().iterdir():
        whole = path.read_bytes()
        path.write_bytes({"cut": whole[:-27], "renamed": whole.replace(b"kalman", b"kalmen"), "code": code}[damage])
    assert connect() == (tables, True)
    assert not (tmp_path / "ran").exists()


def test_a_folder_that_is_shared_or_unusable_is_done_without(connect, tmp_path, monkeypatch):
    tables, _ = connect()
    cache_folder().chmod(0o777)
    assert connect() == (tables, True)
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert connect() == (tables, True)


def test_a_log_table_never_stands_for_a_parameter_table_of_the_same_checksum(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    tables = TableCache()
    info = b"\x03\x01\x00\x07\x00\x00\x00"
    for packet in (info, b"\x02\x00\x00\x01a\0b\0"):
        tables.observe(5, 0, packet)
    tables.insert(7, None)
    assert tables.fetch(7)["a"]["b"].ctype == "uint8_t"
    tables.observe(2, 0, info)
    assert tables.fetch(7) is None


def test_connecting_reports_its_progress(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    lines = []
    with served() as (_, uri, _), contextlib.closing(CflibSession(uri, lines.append)) as session:
        assert lines[0] == f"Connecting to {uri}"
        assert session.device == "Crazyflie 2.1"
        assert lines[1].startswith("Reading the log table")
        assert lines[1].endswith(f" of {len(session.log_types)}")
    assert lines[-1].startswith("Reading the parameters' values")
