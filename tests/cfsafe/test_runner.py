"""The one runner and the one result, which `rehearse`, `fly`, `guard` and Gymnasium share."""

import json
import pickle
import subprocess
import sys
from unittest import mock

import pytest

import cfsafe
from cfsafe.api import debrief, results
from cfsafe.firmware_bridge import runner
from cfsafe.flight.records import Outcome
from tests.cfsafe.flights import LOW, judged_twin
from tests.several.scenes import HEAD_ON, scene
from tests.support import LOCKSTEP, run_cfsafe, sets

# numba takes its compiler lock both to compile and to load from its cache.
LOADS_AFTER_CONNECTING = """
import sys
from numba.core import event
import cfsafe
from cfsafe.sim import lockstep
from cfsafe.sim.rehearsal import rehearse
from types import SimpleNamespace

with event.install_recorder("numba:compiler_lock") as recorder:
    loads = []
    def open_session(*arguments, original=lockstep.LockstepSession.__init__):
        loads.append(len(recorder.buffer))
        original(*arguments)
    lockstep.LockstepSession.__init__ = open_session
    log = SimpleNamespace(failure="", record=lambda tick: loads.append(len(recorder.buffer)))
    assert rehearse(cfsafe.load_scenario(sys.argv[1]), recorder=log).outcome.completed
print(loads[0], loads[-1])
"""
SLOW_TO_LOAD = """
import sys, time
print("still working", file=sys.stderr)
time.sleep(90)
def control(t, position, velocity):
    return 0, 0, 0
"""


def test_the_controllers_are_built_before_a_drone_is_connected():
    steps = mock.MagicMock()
    with mock.patch.object(runner, "Fleet", steps.build):
        runner.FlightRunner(cfsafe.load_scenario("sphere"), steps.connect, {})
    assert [call[0] for call in steps.mock_calls[:2]] == ["build", "connect"]


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["sphere", "gate", "swap", "ring"])
def test_no_compiled_code_is_loaded_once_a_drone_is_connected(scenario):
    printed = subprocess.check_output([sys.executable, "-c", LOADS_AFTER_CONNECTING, scenario], text=True)
    at_connecting, at_landing = map(int, printed.split())
    assert 0 < at_connecting == at_landing


@pytest.mark.long
@LOCKSTEP
def test_a_slow_start_is_waited_for_and_what_it_prints_is_shown(tmp_path):
    (tmp_path / "mine.py").write_text(SLOW_TO_LOAD)
    function = json.dumps(f"{tmp_path}/mine.py:control")
    done = run_cfsafe("fly", "sphere", "--uri", "no link", *sets([f"nominal.function={function}"]))
    assert done.stderr.startswith("still working\n")
    assert "not a Crazyflie URI" in done.stderr  # so it got as far as connecting


@pytest.mark.long
@LOCKSTEP
def test_a_real_flight_is_verified_once_and_has_a_rehearsals_result(tmp_path):
    examine = mock.Mock(wraps=debrief.examine)
    with (
        judged_twin(tmp_path, LOW) as twin,
        mock.patch.object(debrief, "examine", examine),
        mock.patch.object(results, "examine", examine),
    ):
        flight = cfsafe.fly("sphere", twin["uri"], folder=tmp_path / "out", confirm=False, overrides=LOW)
        assert flight.succeeded
        assert flight.min_clearance == cfsafe.verify(flight).min_clearance
    assert examine.call_count == 1
    assert isinstance(flight, cfsafe.Flight)
    assert flight.drones == {}
    assert flight.touchdown_speed is None
    assert not hasattr(flight, "truth")
    assert pickle.loads(pickle.dumps(flight)).verdict == "safe"


def test_a_rehearsal_has_a_real_flights_result():
    flight = cfsafe.rehearse(scene(HEAD_ON))
    assert isinstance(flight, cfsafe.Flight)
    assert flight.succeeded
    assert min(drone.min_clearance for drone in flight.drones.values()) == flight.min_clearance
    assert isinstance(flight.drones["b"], Outcome)
    assert flight.drones["b"].completed
    assert flight.drones["b"].outcome == flight.outcomes["b"]


def test_a_rehearsal_that_breaks_a_barrier_has_not_succeeded():
    flight = cfsafe.rehearse("sphere", overrides={"filter.enabled": False})
    assert flight.verdict == "violated"
    assert not flight.succeeded
