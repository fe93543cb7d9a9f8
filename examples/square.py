"""An ordinary cflib program, which knows nothing of cfsafe: `cfsafe guard sphere -- python square.py`."""

import cflib.crtp
from cflib.crazyflie.syncCrazyflie import SyncCrazyflie
from cflib.positioning.motion_commander import MotionCommander

cflib.crtp.init_drivers()
with SyncCrazyflie("radio://0/80/2M/E7E7E7E7E7") as drone, MotionCommander(drone, default_height=1.0) as pilot:
    pilot.forward(2.8, velocity=0.4)  # straight at the sphere
    pilot.left(1.2, velocity=0.4)
    pilot.back(2.8, velocity=0.4)
    pilot.right(1.2, velocity=0.4)
