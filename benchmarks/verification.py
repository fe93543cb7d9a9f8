"""Verifying long logs, beside bare decoding of the same file. Hours to test are the arguments."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mcap.reader import make_reader

from cfsafe.api.criteria import Criteria
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.log import FlightLogWriter, read_flight_log
from cfsafe.reports.flight_page import write_flight_page


def write_long_log(folder, hours):
    """One lap of the shipped circle, which brushes a sphere, repeated at 100 Hz."""
    subprocess.run([sys.executable, "-m", "cfsafe", "rehearse", "circle", "--out", folder], capture_output=True)
    log = read_flight_log(folder / "flight.mcap")
    lap = [tick for tick in log.ticks() if tick.decision.phase == "mission"]
    with FlightLogWriter(folder / "long.mcap", log.scenario, log.info, realtime=False) as writer:
        for index in range(round(hours * 360_000)):
            tick = lap[index % len(lap)]
            tick.inputs.t = tick.inputs.clock = tick.inputs.pose.stamp = index / 100
            writer.record(tick)
        writer.finish(log.outcome)


def measure(path):
    began = time.perf_counter()
    examined = examine(path, Criteria(), Choice())
    verifying = time.perf_counter() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    write_flight_page(path.with_suffix(".html"), [examined])
    began = time.perf_counter()
    with path.open("rb") as file:
        for _, _, message in make_reader(file).iter_messages(log_time_order=False):
            json.loads(message.data)
    decoding, report = time.perf_counter() - began, path.with_suffix(".html").stat().st_size / 1e6
    print(
        f"{examined.verification.samples} samples: verify {verifying:.1f} s, bare decoding {decoding:.1f} s,"
        f" ratio {verifying / decoding:.2f}; peak {megabytes:.0f} MB; report {report:.1f} MB"
    )


if __name__ == "__main__":
    if sys.argv[-1].endswith(".mcap"):
        measure(Path(sys.argv[-1]))
    else:
        for hours in map(float, sys.argv[1:] or (1, 10)):
            with tempfile.TemporaryDirectory() as scratch:
                write_long_log(Path(scratch), hours)
                subprocess.run([sys.executable, __file__, f"{scratch}/long.mcap"], check=True)
