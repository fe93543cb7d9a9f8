"""Programs that use unmodified cflib, flown by `cfsafe twin` over UDP."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest

from tests.support import LOCKSTEP, running_twin

pytestmark = [LOCKSTEP, pytest.mark.long]

CONNECT = """
import sys, time
import cflib.crtp
from cflib.crazyflie.mem import MemoryElement, Poly4D
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
from cflib.positioning.motion_commander import MotionCommander
from cflib.positioning.position_hl_commander import PositionHlCommander
cflib.crtp.init_drivers()
with SyncCrazyflie(sys.argv[1]) as scf:
    cf = scf.cf
    scf.wait_for_params()
    cf.supervisor.send_arming_request(True)
    time.sleep(0.5)
"""
MOTION_COMMANDER = """
with MotionCommander(scf, default_height=0.6) as commander:
    commander.turn_left(90)
    commander.forward(0.8, 0.4)
    time.sleep(1.0)
"""
POSITION_COMMANDER = """
with PositionHlCommander(scf, default_height=0.6) as commander:
    commander.go_to(0.0, 0.8)
    time.sleep(1.0)
"""
UPLOADED_TRAJECTORY = """
(memory,) = cf.mem.get_mems(MemoryElement.TYPE_TRAJ)
memory.trajectory = [Poly4D(2.0, y=Poly4D.Poly([0, 0, 0.6, -0.2, 0, 0, 0, 0]))]
assert memory.write_data_sync()
commander = cf.high_level_commander
commander.define_trajectory(1, 0, 1)
commander.takeoff(0.6, 2.0)
time.sleep(2.2)
commander.start_trajectory(1, relative_position=True)
time.sleep(3.0)
commander.land(0.0, 2.0)
time.sleep(2.2)
"""


@pytest.mark.parametrize(
    "program", [MOTION_COMMANDER, POSITION_COMMANDER, UPLOADED_TRAJECTORY], ids=["motion", "position", "trajectory"]
)
def test_the_twin_flies_a_program_to_its_goal_and_lands(tmp_path, program):
    room = "--set", "mission.start=[0,0,0]", "--set", "sphere=[]"
    with running_twin(*room, "--truth", tmp_path / "truth.csv") as twin:
        code = CONNECT + textwrap.indent(program + "time.sleep(0.5)", "    ")
        subprocess.run([sys.executable, "-c", code, twin["uri"]], cwd=tmp_path, check=True)
    truth = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)
    assert truth[:, 3].max() == pytest.approx(0.6, abs=0.15)
    assert truth[-1, 1:3] == pytest.approx((0.0, 0.8), abs=0.2)
    assert truth[-1, 3] < 0.02
    assert np.abs(truth[:, 7:9]).max() < 0.5
