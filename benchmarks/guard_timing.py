"""The loop's lateness under a guarded program that streams at 100 Hz and logs, beside an ordinary flight's.

    python benchmarks/guard_timing.py [--seconds 10] [--rounds 7] [--flood]

Both fly a circle against `cfsafe twin`, and they take turns, so that noise hits both alike. Noise comes in
bursts that spoil a whole flight, so the medians over the rounds are compared.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Phase

CFSAFE = [sys.executable, "-m", "cfsafe"]
PROGRAM = """
import math, os, sys, time
from cflib.crazyflie.log import LogConfig
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
with SyncCrazyflie(os.environ["CFLIB_URI"]) as scf:
    for names in (["stateEstimate." + axis for axis in ("x", "y", "z", "vx", "vy", "vz")], ["stabilizer.thrust"]):
        block = LogConfig(names[0], 10)
        for name in names:
            block.add_variable(name, "float")
        scf.cf.log.add_config(block)
        block.start()
    began = time.perf_counter()
    for step in range(100 * int(sys.argv[1])):
        scf.cf.commander.send_position_setpoint(1.2 * math.cos(step / 200), 1.2 * math.sin(step / 200), 0.45, 0)
        while sys.argv[2] == "True" and time.perf_counter() < began + (step + 1) / 100:
            scf.cf.link._socket.send(b"\\x7c\\x07")
        time.sleep(max(began + (step + 1) / 100 - time.perf_counter(), 0))
"""


def lateness(command: str, *arguments: object, may_fail: bool = False) -> float:
    """The p99 of the mission's ticks, in ms. A flood drowns the program's own setpoints, so it may be landed."""
    twin = subprocess.Popen([*CFSAFE, "twin", "circle", "--port=0", "--json"], stdout=subprocess.PIPE)
    with twin, tempfile.TemporaryDirectory() as folder:
        try:
            flags = "--uri", json.loads(twin.stdout.readline())["uri"], "--out", folder, "--yes"
            done = subprocess.run([*CFSAFE, command, "circle", *flags, *map(str, arguments)], capture_output=True)
        finally:
            twin.terminate()
        if done.returncode and not (may_fail and done.returncode == 4):
            sys.exit(f"{command} failed: {done.stdout.decode()}{done.stderr.decode()[-500:]}")
        ticks = read_flight_log(Path(folder) / "flight.mcap").ticks()
        return 1e3 * float(np.percentile([tick.lateness for tick in ticks if tick.decision.phase is Phase.MISSION], 99))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--flood", action="store_true", help="the program also sends junk as fast as it can")
    given, ordinary, guarded = parser.parse_args(), [], []
    for _ in range(given.rounds):
        ordinary.append(lateness("fly", f"--set=nominal.duration={given.seconds}"))
        program = sys.executable, "-c", PROGRAM, given.seconds, given.flood
        guarded.append(lateness("guard", "--", *program, may_fail=given.flood))
    for name, late in (("ordinary", ordinary), ("guarded", guarded)):
        print(f"{name}: p99 lateness {np.median(late):.2f} ms; by round", *(f"{each:.2f}" for each in late))
    print(f"the guard adds {np.median(guarded) - np.median(ordinary):+.2f} ms")
