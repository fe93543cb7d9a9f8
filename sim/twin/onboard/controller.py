"""The firmware's PID controller as a whole: which loops a setpoint needs, and when they are reset."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.onboard.attitude import PIDS, reset_pids, set_up_pids
from cfsafe.sim.twin.onboard.position import (
    POSITION_LOOPS,
    POSITION_PERIOD,
    reset_position_loops,
    run_position_loops,
    set_up_position_loops,
)
from cfsafe.sim.twin.onboard.setpoints import ANGLE, IDLE, RATE, THRUST, Setpoint

CONTROLLER = layout(
    position_loops=POSITION_LOOPS,
    pids=PIDS,
    resets_with_mode=bool,  # whether a change of the setpoint's modes resets all the loops
    # The modes of the last setpoint.
    horizontal=int,
    vertical=int,
    heading=int,
)


def set_up_controller(controller: Record, brushless: bool, release: str) -> None:
    set_up_position_loops(controller["position_loops"], brushless)
    set_up_pids(controller["pids"], brushless)
    controller["resets_with_mode"] = release >= "2026.08"
    controller["horizontal"] = IDLE.horizontal
    controller["vertical"] = IDLE.vertical
    controller["heading"] = IDLE.heading


@kernel
def tilt_and_thrust(
    controller: Record, setpoint: Setpoint, position: Vec3, velocity: Vec3, yaw: float, now: int
) -> tuple[float, float, float]:
    """The roll, the pitch and the thrust for the attitude loops: the setpoint's own, or the position loops'.

    `position`, `velocity` and `yaw`, in °, are the estimate. `now` is the drone's clock, in ms.
    """
    loops = controller.position_loops
    if _notice_new_modes(controller, setpoint) and controller.resets_with_mode:
        reset_position_loops(loops)
        reset_pids(controller.pids, yaw)
    if now % POSITION_PERIOD == 0:
        run_position_loops(loops, setpoint, position, velocity, yaw)

    # Writing over the loops' outputs makes a setpoint's own values hold until the loops next run.
    if setpoint.horizontal == ANGLE or setpoint.horizontal == RATE:
        loops.roll = setpoint.roll
        loops.pitch = setpoint.pitch
    if setpoint.vertical == THRUST:
        loops.thrust = setpoint.thrust
    if not loops.thrust:
        reset_position_loops(loops)
    return loops.roll, loops.pitch, loops.thrust


@kernel
def _notice_new_modes(controller: Record, setpoint: Setpoint) -> bool:
    """Remember the setpoint's modes, and tell whether they differ from the last one's."""
    last_modes = controller.horizontal, controller.vertical, controller.heading
    controller.horizontal = setpoint.horizontal
    controller.vertical = setpoint.vertical
    controller.heading = setpoint.heading
    return last_modes != (setpoint.horizontal, setpoint.vertical, setpoint.heading)
