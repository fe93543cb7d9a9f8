"""A plain cflib program in which two drones change places head-on. Unguarded, they would collide.

cfsafe guard examples/swarm.toml -- python examples/swarm.py
"""

import time

import cflib.crtp
from cflib.crazyflie.swarm import CachedCfFactory, Swarm

GOALS = {"radio://0/80/2M/E7E7E7E701": [1.0], "radio://0/90/2M/E7E7E7E702": [-1.0]}


def cross(scf, x):
    commander = scf.cf.high_level_commander
    commander.takeoff(1.0, 2.0)
    time.sleep(2.5)
    commander.go_to(x, 0.0, 1.0, 0.0, 5.0)
    time.sleep(6.0)
    commander.land(0.0, 2.0)
    time.sleep(2.2)
    commander.stop()


cflib.crtp.init_drivers()
with Swarm(GOALS, factory=CachedCfFactory()) as swarm:
    swarm.parallel_safe(cross, args_dict=GOALS)
