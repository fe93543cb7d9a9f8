"""A new user's way to a buffer, for drones drawn from the default ranges and for one whose tilt is mostly dead time.

    python benchmarks/workflow.py [--drones 10] [--seed 0]

Each flies `calibration`, is identified and gets `tune --quick` on `sphere`. The tuned scenario is then rehearsed on
that same drone. The exit code is 1 if any step fails.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.tuning import trials

SLOW_TILT = ["twin.attitude_gain=0.8", "twin.attitude_lag=0.05", "twin.attitude_delay=0.09"]


def cfsafe(*arguments: object) -> tuple[int, dict]:
    done = subprocess.run([sys.executable, "-m", "cfsafe", *map(str, arguments), "--json"], capture_output=True)
    return done.returncode, json.loads(done.stdout)


def works(name: str, twin: list[str], folder: Path) -> bool:
    drone = [f"--set={setting}" for setting in twin]
    calibration, _ = cfsafe("rehearse", "calibration", "--out", folder / "calibration", *drone)
    _, fit = cfsafe("identify", folder / "calibration", "--out", folder / "drone")
    code, tuned = cfsafe("tune", "sphere", "--quick", f"--set=vehicle={fit['vehicle']}", "--out", folder / "tuned")
    flights = (folder / "tuned" / "flights.jsonl").read_text().count("\n")
    flown = cfsafe("rehearse", tuned["scenario"], "--out", folder / "flown", *drone)[0] if tuned["scenario"] else None
    found = f"buffer {tuned['buffer']} m after {flights} flights and {tuned['tries']} tries"
    print(f"{name}: {found}; exit codes {calibration}, {code}, {flown}", tuned["cause"], flush=True)
    return (calibration, code, flown) == (0, 0, 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--drones", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0, help="of the first drone")
    given, drones, results = parser.parse_args(), {"slow tilt": SLOW_TILT}, []
    for seed in range(given.seed, given.seed + given.drones):
        drones[f"seed {seed}"] = trials.overrides(load_scenario("sphere"), trials.draw("mission", seed))
    for name, twin in drones.items():
        with tempfile.TemporaryDirectory() as folder:
            results.append(works(name, twin, Path(folder)))
    sys.exit(not all(results))
