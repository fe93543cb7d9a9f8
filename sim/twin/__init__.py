"""A virtual Crazyflie. It shares no sign, thrust map or model with the ground side."""

from sim.twin.hall import Hall
from sim.twin.truth import write_truth
from sim.twin.twin import Twin
from sim.twin.viewer import play

__all__ = ["Hall", "Twin", "play", "write_truth"]
