"""Shows that a change to the code has changed no command.

    python -m benchmarks.reference_flights store FOLDER [NAME ...]     before the change
    python -m benchmarks.reference_flights replay FOLDER [NAME ...]    after it: today's controller on the stored inputs
    python -m benchmarks.reference_flights refly FOLDER [NAME ...]     after it: the whole rehearsal, twin included

The flights cover every position source, shape, controller and way down, and several drones. The exit code is 1 if a
command differs by more than the tolerance. A flight that is flown again amplifies a difference of rounding once that
tips a rounded number on the wire, so `refly` is only meaningful on the computer that stored the flights.
"""

import argparse
import itertools
import math
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from msgspec.structs import astuple

from cfsafe.flight.analysis.replay import replay
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.log.format import LOG_NAME
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.rehearsal import rehearse
from tests.support import fault

TOLERANCE = 1e-6  # rad, rad/s and N; one count of thrust is 7e-6 N

MOCAP = "position.source=mocap"
MARKER = MOCAP, "position.tracking=marker"
ONBOARD = "position.source=onboard"
BLOCKS = (
    "sphere=[]",
    "box=[{center=[-0.4,0.1,0.9], size=[0.4,0.6,0.5], yaw_deg=30, margin=0.1}]",
    "capsule=[{start=[0.6,-0.8,0.5], end=[0.7,0.6,1.4], radius=0.08, margin=0.1}]",
)
REGION = "sphere=[]", "region=[{h='(x/0.5)**2 + (y/0.3)**2 + ((z-1)/0.6)**2 - 1', margin=0.1}]"
MOVING_REGION = "sphere=[]", "region=[{h='x**2 + (y - 0.4*sin(t))**2 + (z-1)**2 - 0.1', margin=0.1}]"
FAST = "mission.speed=2.5", "nominal.duration=5"

# Each is a shipped scenario, and its overrides.
FLIGHTS = {
    "sphere": ("sphere",),
    "gaps-and-wind": ("sphere", "twin.station_outage=0.35", "twin.wind=[1,0.5,0]", "twin.gust=0.8"),
    "mocap-fades": ("sphere", MOCAP, "twin.packet_loss=0.15", "loop.rate=200", "vehicle=cf21brushless"),
    "marker-turning": ("sphere", *MARKER, "mission.heading_deg=path", "twin.yaw_deg=70"),
    "onboard": ("sphere", ONBOARD, "filter.barrier=zeroing", "loop.rate=50"),
    "cylinders": ("cylinders", "filter.barrier=hocbf1"),
    "many-spheres": ("many-spheres",),
    "moving-sphere": ("moving-sphere",),
    "blocks": ("sphere", *BLOCKS, MOCAP),
    "gate": ("gate",),
    "region": ("sphere", *REGION),
    "moving-region": ("sphere", *MOVING_REGION, MOCAP),
    "wand": ("wand",),
    "wand-lost": ("wand", fault("body_hidden", at=5.0)),
    "figure8": ("figure8",),
    "trajectory": ("trajectory",),
    "own-controller": ("own-controller",),
    "ram-blocks": ("sphere", *BLOCKS, *FAST, "nominal.kind=ram"),
    "ram-textbook": ("ram", "filter.model_lag=false", "filter.braking=0"),
    "random": ("sphere", *FAST, "nominal.kind=random", "filter.barrier=hocbf1"),
    "dive": ("sphere", *FAST, "nominal.kind=dive", MOCAP),
    "resonate": ("sphere", *FAST, "nominal.kind=resonate", "nominal.yaw_rate=1"),
    "land-on-low-battery": ("sphere", fault("battery", at=4.6)),
    "retreat-in-the-dark": ("sphere", fault("position_lost", at=4.8)),
    "retreat-on-mocap": ("sphere", MOCAP, fault("position_lost", at=4.5)),
    "position-step": ("sphere", MOCAP, fault("position_step", at=4.5, value=0.25)),
    "wrong-heading": ("sphere", fault("heading_error", value=120)),
    "link-lost": ("sphere", fault("link_lost", at=4.5)),
    "emergency-stop": ("sphere", fault("emergency_stop", at=4.5)),
    "six-drones": ("swap",),
    "six-drones-one-blind": ("swap", MOCAP, fault("position_lost", at=12.0, drone="'cf2'")),
}


def fly(name: str, log: Path) -> None:
    scenario, *overrides = FLIGHTS[name]
    with tempfile.TemporaryDirectory() as folder:
        rehearse(load_scenario(scenario, overrides), 0, Path(folder))
        shutil.move(Path(folder, LOG_NAME), log)


def commands_in(log: Path) -> np.ndarray:
    ticks = itertools.chain.from_iterable(read_flight_log(log).rounds())
    return np.array([astuple(tick.decision.command) for tick in ticks])


def difference_when_reflown(name: str, stored: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        fly(name, Path(folder, LOG_NAME))
        before, after = commands_in(stored), commands_in(Path(folder, LOG_NAME))
    return float(np.abs(after - before).max()) if before.shape == after.shape else math.inf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["store", "replay", "refly"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(FLIGHTS), metavar="NAME")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(FLIGHTS):
        parser.error(f"no flight is called {unknown.pop()}; there are {', '.join(FLIGHTS)}")
    logs = {name: arguments.folder / f"{name}.mcap" for name in arguments.names}

    if arguments.action == "store":
        arguments.folder.mkdir(parents=True, exist_ok=True)
        for name, log in logs.items():
            fly(name, log)
        return 0

    differences = {}
    for name, log in logs.items():
        is_reflown = arguments.action == "refly"
        differences[name] = difference_when_reflown(name, log) if is_reflown else replay(log).max_command_difference
        if differences[name] > TOLERANCE:
            print(f"{name}: a command differs by {differences[name]:.3g}")
    print(f"{len(logs)} flights; the largest difference is {max(differences.values()):.3g}")
    return int(max(differences.values()) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
