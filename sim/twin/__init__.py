"""A virtual Crazyflie. It shares no sign, thrust map or model with the ground side."""

from cfsafe.sim.twin.truth import write_truth
from cfsafe.sim.twin.twin import Twin
from cfsafe.sim.twin.viewer import play
from cfsafe.sim.twin.world import SimWorld

__all__ = ["SimWorld", "Twin", "play", "write_truth"]
