"""A simulated Crazyflie, firmware included. It shares no sign, thrust map or model with the ground side.

From the outside in:

- `world` holds a `twin` for each drone, and `server` runs them in real time.
- `twin` joins a `drone` to its `radio` and its `mocap`, and keeps the time.
- `drone` steps the `airframe` in PyBullet, between the compiled halves of `fast_loop`.
- Those call the physical models in this package, and the firmware's in `onboard`.
"""

from cfsafe.sim.twin.truth import write_truth
from cfsafe.sim.twin.twin import Twin
from cfsafe.sim.twin.viewer import play
from cfsafe.sim.twin.world import SimWorld

__all__ = ["SimWorld", "Twin", "play", "write_truth"]
