"""A virtual Crazyflie. It shares no sign, thrust map or model with the ground side."""

from sim.twin.truth import write_truth
from sim.twin.twin import Twin
from sim.twin.viewer import play

__all__ = ["Twin", "play", "write_truth"]
