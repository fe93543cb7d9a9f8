"""Flights against `cfsafe twin`, by the command or by a user's script."""

import contextlib
import json
import subprocess
import sys

import numpy as np
import psutil

from cfsafe import load_scenario
from tests.support import run_cfsafe, running_twin, sets, started

LOW = [
    "sphere=[{center=[-0.8,0,0.3], radius=0.1, margin=0.1}]",
    "mission.waypoints=[[-1.5,0,0.3],[-0.1,0,0.3]]",
]
HOVER = ["mission.waypoints=[[-1.5,0,0.3]]", "nominal.kind=pilot", "nominal.duration=60"]


class BackgroundFlight:
    """A command or a script that is flying, in a process of its own."""

    def __init__(self, process, folder):
        self.process = process
        self.log = folder / "out" / "flight.mcap"

    @property
    def loop(self):
        """The loop's process."""
        (child,) = psutil.Process(self.process.pid).children()
        return child

    def child_of_loop(self, module):
        """The process that runs this module, such as `radio_process`."""
        (child,) = [child for child in self.loop.children() if f'.{module}"' in child.cmdline()[-1]]
        return child

    @property
    def truth(self):
        """The twin's true path, once the twin has been ended."""
        return np.loadtxt(self.log.parents[1] / "truth.csv", delimiter=",", skiprows=1)

    def read_until(self, text):
        line = next((line for line in self.process.stderr if text in line), None)
        assert line is not None, f"it never printed {text}"
        return line

    def wait_for(self, phase):
        self.read_until(f"phase: {phase}")

    def finish(self):
        """Waits for its end. Returns the exit code and the JSON that it printed."""
        stdout, stderr = self.process.communicate()
        assert "Traceback" not in (stderr or ""), stderr
        return self.process.returncode, json.loads(stdout or "null")


@contextlib.contextmanager
def judged_twin(folder, overrides, lands=True):
    """Runs `cfsafe twin`, and gives its addresses. Afterwards its true path must be clear, and end in a landing."""
    with running_twin("--truth", folder / "truth.csv", "--serial", *sets(overrides)) as twin:
        yield twin
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    for barrier in load_scenario("sphere", overrides).named_barriers().values():
        assert barrier.clearance(truth[:, 0], truth[:, 1:4]).min() > 0
    if lands:
        is_on_floor = truth[:, 3] < 0.03
        assert is_on_floor[-1]
        assert truth[is_on_floor, 6].min() > -1.0  # m/s


def fly_arguments(folder, overrides, twin, link="uri"):
    """The arguments of the command that flies this twin."""
    overrides = [*overrides, f"position.port={twin.get('natnet_port', 1)}"]
    return "fly", "sphere", "--uri", twin[link], "--out", folder / "out", *sets(overrides)


def flown_to_the_end(folder, overrides, link="uri", lands=True):
    """Returns the exit code and the JSON of a flight that nobody disturbs."""
    with judged_twin(folder, overrides, lands) as twin:
        done = run_cfsafe(*fly_arguments(folder, overrides, twin, link), "--yes", "--json")
    return done.returncode, json.loads(done.stdout)


@contextlib.contextmanager
def flight(folder, overrides, flags=("--yes", "--json"), lands=True, **options):
    """A flight in the background, with which the test can interfere."""
    options = {"stderr": subprocess.PIPE} | options
    with (
        judged_twin(folder, overrides, lands) as twin,
        started(*fly_arguments(folder, overrides, twin), *flags, **options) as process,
    ):
        yield BackgroundFlight(process, folder)


@contextlib.contextmanager
def script(folder, overrides, code):
    """Runs `code`, which finds `scenario` and `uri` set, beside a flight.py and a sim.py of the user's own."""
    for name in ("flight", "sim"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    with judged_twin(folder, overrides) as twin:
        start = f"import cfsafe, json\nscenario, uri = cfsafe.load_scenario('sphere', {overrides}), {twin['uri']!r}\n"
        (folder / "mine.py").write_text(start + code)
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "mine.py"], cwd=folder, text=True, **pipes) as process:
            try:
                yield BackgroundFlight(process, folder)
            finally:
                process.kill()
