"""The flight log, its verification and its replay."""

import json
import struct

import numpy as np
import pytest
from mcap.records import Chunk
from mcap.stream_reader import StreamReader

from cfsafe import InputError, replay, verify
from cfsafe.flight.log import FlightLogWriter, read_flight_log
from tests.support import run_cfsafe


def rewritten(folder, target, change):
    """Copies a flight's log to `target`, with `change` applied to each tick and its index."""
    log = read_flight_log(folder / "flight.mcap")
    with FlightLogWriter(target, log.scenario, log.info) as writer:
        for index, tick in enumerate(log.ticks()):
            change(index, tick)
            writer.record(tick)
        writer.finish(log.outcome)
    return target


def test_replay_is_exact_and_finds_one_altered_command(rehearsal_folder, tmp_path):
    assert replay(rehearsal_folder / "flight.mcap").max_command_difference == 0

    def alter(index, tick):
        tick.decision.command.pitch += 0.001 * (index == 500)

    done = run_cfsafe("replay", rewritten(rehearsal_folder, tmp_path / "altered.mcap", alter), "--json")
    result = json.loads(done.stdout)
    assert done.returncode == 3
    assert result["differing_ticks"] == 1
    assert result["differences"][0]["start"] == pytest.approx(5)


def test_replay_shows_where_another_margin_would_have_acted(rehearsal_folder):
    log = rehearsal_folder / "flight.mcap"
    assert replay(log, ["verify.max_acceleration=9"]).differing_ticks == 0
    largest = max(replay(log, ["sphere[0].margin=0.35"]).differences, key=lambda s: s.max_acceleration_difference)
    assert largest.phase == "mission"
    assert largest.max_acceleration_difference > 1


def test_a_users_controller_is_replayed_without_its_code(tmp_path):
    from cfsafe.flight.settings.loading import load_scenario
    from cfsafe.sim.rehearsal import rehearse

    rehearse(
        load_scenario("own-controller"),
        folder=tmp_path,
        nominal=lambda *_: np.random.default_rng().normal(size=3),
    )
    assert replay(tmp_path / "flight.mcap").max_command_difference == 0


def test_logged_h_and_status_are_not_believed(rehearsal_folder, tmp_path):
    def through_the_sphere(_, tick):
        x, _, z = tick.inputs.pose.position
        tick.inputs.pose.position = (x, 0.0, z)
        if tick.decision.filtering:
            tick.decision.filtering.filtered = (4.0, 0.0, 0.0)

    result = verify(rewritten(rehearsal_folder, tmp_path / "lying.mcap", through_the_sphere))
    assert result.verdict == "violated"
    assert not result.findings[0].ok


def test_unhealthy_poses_are_a_gap(rehearsal_folder, tmp_path):
    def occlude(index, tick):
        tick.inputs.pose.healthy = not 550 < index < 620

    assert verify(rewritten(rehearsal_folder, tmp_path / "blind.mcap", occlude)).verdict == "inconclusive"


def test_damage_never_changes_a_pass_unnoticed(rehearsal_folder, tmp_path):
    data = (rehearsal_folder / "flight.mcap").read_bytes()
    random = np.random.default_rng(0)
    whole = verify(rehearsal_folder)
    verdicts = []
    for trial in range(40):
        at = random.integers(len(data) if trial % 4 else 2000)
        flipped = data[:at] + bytes([data[at] ^ 1 << random.integers(8)]) + data[at + 1 :]
        (tmp_path / "log").write_bytes(data[:at] if trial % 3 == 0 else flipped)
        try:
            result = verify(tmp_path / "log")
        except InputError:
            continue
        verdicts.append(result.verdict)
        assert result.verdict == "inconclusive" or (result.samples, result.min_h) == (
            whole.samples,
            whole.min_h,
        )
    assert verdicts.count("inconclusive") > 15


def test_a_chunk_that_unpacks_but_fails_its_crc_is_not_believed(rehearsal_folder, tmp_path):
    with (rehearsal_folder / "flight.mcap").open("rb") as file:
        chunks = [record for record in StreamReader(file, emit_chunks=True).records if isinstance(record, Chunk)]
    chunk = chunks[len(chunks) // 2]
    data = (rehearsal_folder / "flight.mcap").read_bytes()
    stated, wrong = (struct.pack("<QI", chunk.uncompressed_size, chunk.uncompressed_crc ^ bit) for bit in (0, 1))
    (tmp_path / "flight.mcap").write_bytes(data.replace(stated, wrong))
    result = verify(tmp_path)
    assert result.verdict == "inconclusive"
    assert "fails its CRC" in result.doubts[0].reason
