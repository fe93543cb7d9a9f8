"""What crosses the loop's boundary and goes into the log. SI units, radians, right-handed, z up.

Ports stamp with their Clock's time. `Inputs.clock` gives that clock's reading at the tick; every field
named `t` is flight time, which starts at 0 on the first tick.
"""

from enum import StrEnum

from msgspec import Struct

from cfsafe.flight.vectors import ZERO, Quaternion, Vec3


class Phase(StrEnum):
    ARMING = "arming"
    SPOOLING = "spooling"  # thrust rises until the drone leaves the floor
    PROVING = "proving"  # low hover that tests heading and thrust
    CLIMBING = "climbing"  # to the first waypoint
    MISSION = "mission"
    BRAKING = "braking"
    CLEARING = "clearing"  # to a spot with nothing underneath
    DESCENDING = "descending"
    RETREATING = "retreating"  # without position: away from everything, and down
    SINKING = "sinking"  # the last resort: level, and down on the accelerometer alone
    LANDED = "landed"  # zero thrust until the drone agrees
    WAITING = "waiting"  # on the floor, until a guarded program wants to fly
    STOPPED = "stopped"  # emergency stop
    DONE = "done"


COMING_DOWN = frozenset({Phase.DESCENDING, Phase.RETREATING, Phase.SINKING, Phase.LANDED})
SAMPLE_PERIOD = 0.01  # s between the drone's inertial samples


class Status(StrEnum):
    """What the filter did with the nominal."""

    UNCHANGED = "unchanged"
    MODIFIED = "modified"
    RECOVERING = "recovering"
    INFEASIBLE = "infeasible"
    INVALID_INPUT = "invalid_input"


class PositionStatus(StrEnum):
    """How the estimate of position is kept up."""

    TRACKING = "tracking"  # poses are fused
    BEARING = "bearing"  # only the direction from one Lighthouse station is
    COASTING = "coasting"  # none has been for `position_timeout`, but an onboard source may yet recover
    LOST = "lost"  # the source has failed its tests or is gone, or the position is too uncertain to fly on


class MeasurementKind(StrEnum):
    POSITION = "position"  # m, along the world's axes
    BEARING = "bearing"  # m, likewise, across the ray from one Lighthouse station
    HEADING = "heading"  # rad
    DRAG = "drag"  # m/s², along the world's x and y
    ZERO_VELOCITY = "zero_velocity"  # m/s; this and the next two are of a drone that stands
    ZERO_RATE = "zero_rate"  # rad/s
    ZERO_ACCELERATION = "zero_acceleration"  # m/s²


class Pose(Struct, gc=False):
    """One measurement. A source repeats its newest until it has another, so the stamp tells freshness."""

    stamp: float  # Clock time at which it was measured, latency allowed for
    position: Vec3
    attitude: Quaternion
    velocity: Vec3 | None = None  # None: the estimator derives it
    # The next two are the link's judgement in logs up to format 3. In later ones it is the tick's, in its Decision.
    healthy: bool = True  # False: it keeps arriving but cannot be trusted
    was_reset: bool = False  # the onboard estimator has reset itself since pre-flight
    sigma: float = 0.0  # m, the largest standard deviation that the source reports for an axis; 0 if it reports none
    seen_from: Vec3 | None = None  # a lone Lighthouse station. The bearing from it is sound, even if the range is not
    station_count: int | None = None  # of the Lighthouse stations in use, as the drone reports it a little late
    variances: Vec3 = ZERO  # m², as the source reports them for the world's axes; in logs from format 4


class Sighting(Struct, gc=False):
    """Where mocap last saw a body that an obstacle follows."""

    stamp: float  # Clock time at which it was measured, latency allowed for
    position: Vec3


class Inertial(Struct, gc=False):
    """One sample of the drone's accelerometer and gyro, in the body frame."""

    stamp: float  # Clock time at which the drone sent it
    force: Vec3  # m/s², gravity's reaction included
    rates: Vec3  # rad/s
    attitude: Quaternion  # this and the next two are the onboard estimate then
    position: Vec3 = ZERO
    variance: float = 0.0  # m², of its x; it arrives as 0 under 6e-5


class DroneStatus(Struct, gc=False):
    """The newest telemetry."""

    stamp: float  # Clock time at which the drone sent it, from its own timestamp
    connected: bool
    uplink_delay: float  # s, half the measured round trip
    battery: float  # V
    battery_low: bool = False  # the firmware's own flag
    armed: bool = False
    can_fly: bool = False
    flying: bool = False
    tumbled: bool = False  # or crashed
    locked: bool = False
    attitude: Quaternion | None = None  # the onboard estimate, on which the attitude loops fly
    # The next three are filled only in logs of format 2, where they stand for `inertial`.
    rise: float | None = None  # m/s, the accelerometer's vertical part summed up; only its changes count
    side_force: tuple[float, float] = (0.0, 0.0)  # m/s², the accelerometer's x and y, which in flight are drag
    turn: float | None = None  # rad, the gyro's rate of yaw summed up; only its changes count
    has_battery: bool = True  # False: the firmware reports none, and `battery` is 0
    variables: dict[str, float | None] = {}
    inertial: tuple[Inertial, ...] = ()  # all since the status before, oldest first; if none has come, the newest


class Setpoint(Struct, frozen=True, gc=False):
    """Where the drone should be and how it should move. Any field may be left out.

    With a position it flies there, and the rest is fed forward. Without one it keeps to the velocity, or else to the
    acceleration, or else it stops. Without `yaw` and `yaw_rate` it follows `mission.heading_deg`, or keeps its heading.
    """

    position: Vec3 | None = None
    velocity: Vec3 | None = None
    acceleration: Vec3 | None = None  # without gravity
    yaw: float | None = None  # of the nose, anticlockwise from +x
    yaw_rate: float | None = None


class OffboardSetpoint(Struct, frozen=True, gc=False):
    """What a guarded program wants."""

    stamp: float  # Clock time for which it holds
    setpoint: Setpoint | None = None  # its plan; None if that is to be on the floor
    soon: Vec3 | None = None  # where the plan is heading, about a second on
    armed: bool | None = None  # what it has lately asked for
    is_over: bool = False
    failure: str = ""


class Requests(Struct, frozen=True, gc=False):
    """What the operator wants."""

    land: bool = False
    stop: bool = False  # emergency stop
    pilot: Vec3 = ZERO  # wanted world velocity, as a share of the speed limit
    wish: OffboardSetpoint | None = None
    notes: tuple[str, ...] = ()  # what the guard has ignored or refused since the tick before
    false_alarm: bool = False  # a rehearsal's fault: the position is to be given up, though it is sound


class Inputs(Struct, gc=False):
    """All that one tick's decision depends on, besides earlier inputs and the settings."""

    t: float
    clock: float
    pose: Pose | None
    drone: DroneStatus
    requests: Requests
    log_failed: bool
    error: str  # an exception that the loop caught, or empty
    max_thrust: float  # N, from the link
    bodies: dict[str, Sighting] = {}


class Estimate(Struct, gc=False):
    position: Vec3
    velocity: Vec3
    acceleration: Vec3  # without gravity
    disturbance: Vec3  # m/s²: the part of the acceleration that is not commanded
    yaw: float
    thrust_scale: float  # real force over commanded force


class Measurement(Struct, gc=False):
    """One measurement as the estimator tested it. Components that it does not have are 0."""

    t: float
    kind: MeasurementKind
    dimensions: int  # the degrees of freedom of `nis`
    innovation: Vec3  # measured less expected
    variance: Vec3  # of the innovation
    nis: float  # the normalised innovation squared, which the gate tests
    drift: float  # χ² of the fading sum of the position's innovations; 0 for the other kinds
    fused: bool  # whether it was used


class Command(Struct, gc=False):
    """ZYX Euler angles: positive roll drops the right side, positive pitch drops the nose."""

    roll: float
    pitch: float
    yaw_rate: float  # rad/s, anticlockwise from above
    thrust: float  # N, all rotors together; exactly 0 stops the motors


class Event(Struct, gc=False):
    t: float
    name: str  # stable, such as "phase" or "position_jump"
    detail: str


class ControllerOutput(Struct, gc=False):
    """What a user's callable returned. Recorded, so that replay need not run it."""

    acceleration: Vec3 | None
    failure: str = ""
    age: float = 0.0  # s since the question that it answers was asked
    setpoint: Setpoint | None = None  # if it returned one; `acceleration` is then None


class Body(Struct, gc=False):
    """The estimate of a mocap body that an obstacle follows."""

    name: str
    position: Vec3  # at the last sighting that was believed
    velocity: Vec3
    age: float  # s from that sighting to when the command takes effect; it stops growing once `lost`
    velocity_lag: float  # s by which `velocity` may be older still
    lost: bool = False  # hidden for longer than `failsafe.body_timeout`


class Neighbour(Struct, gc=False):
    """Another drone, as its own controller believes it to be at `t`."""

    name: str
    rank: int  # its place among the scenario's drones; the lower goes first
    t: float
    position: Vec3
    velocity: Vec3
    acceleration: Vec3
    lag: float  # s
    buffer: float  # m, with what it adds while its position is uncertain
    shares: bool  # it takes its half of keeping apart; if not, the room under it is its own too
    is_adrift: bool = False  # it is blind, out of reach or falling, so where it goes is a guess
    aim: Vec3 | None = None  # where it is heading, if it steers round others and can make way
    insists_since: float | None = None  # it is stuck, and the others are to make way
    spot: Vec3 | None = None  # above where it means to land
    step: Vec3 = ZERO  # m, as in FilterInput


class FilterInput(Struct, gc=False):
    """What the filter is told: the state, carried forward to when the command takes effect."""

    t: float
    position: Vec3
    velocity: Vec3
    acceleration: Vec3 | None  # None: unknown
    disturbance: Vec3
    max_thrust: float  # m/s², specific thrust available
    extra_buffer: float  # m, while position is uncertain
    floor: bool  # whether the floor has a barrier, as it has not at take-off and landing
    bodies: tuple[Body, ...] = ()
    neighbours: tuple[Neighbour, ...] = ()
    # The next two are in logs from format 4.
    step: Vec3 = ZERO  # m by which the source's steps have moved `position`; `extra_buffer` includes their length
    is_standing: bool = False  # the floor carries the drone. A tilt would only tip it over, so no barrier acts


class FilterRecord(FilterInput, gc=False, kw_only=True):
    """One call of the filter."""

    nominal: Vec3
    filtered: Vec3
    status: Status
    by_barrier: bool = False  # a barrier, as opposed to a limit, changed the nominal
    speed_limit: float | None = None  # m/s; this and the next are in logs from format 4
    cross_talk: float = 0.0  # m/s² of horizontal disturbance that the constraints allowed for, beyond the estimate


class Decision(Struct, gc=False):
    phase: Phase
    command: Command
    estimate: Estimate | None = None
    filtering: FilterRecord | None = None  # None while the motors are off
    goal: Vec3 | None = None  # the p_d of V
    V: float | None = None  # m², |p - goal|²
    h: float | None = None  # m², least over the spheres, at the estimate
    clearance: float | None = None  # m, least over obstacles, walls and ceiling, at the estimate
    answer: ControllerOutput | None = None
    events: tuple[Event, ...] = ()
    nearest: str = ""  # the barrier that `clearance` is to
    isolate: bool = False  # the drone's own estimator must stop using its position system, which ruins its tilt
    forward: Vec3 | None = None  # a position that the drone's own estimator may be given
    position_status: PositionStatus | None = None  # this and the next two are in logs from format 4
    is_pose_measured: bool = True  # False: the drone has only reckoned the pose, or the range in it
    measurements: tuple[Measurement, ...] = ()


class Tick(Struct, gc=False):
    inputs: Inputs
    decision: Decision
    lateness: float  # s after its deadline that the tick began
    compute_time: float  # s of Clock time from sensing to sending

    @property
    def measured_pose(self) -> Pose | None:
        """The pose, unless it is only the drone's own dead reckoning."""
        pose = self.inputs.pose
        return pose if pose is not None and pose.healthy and self.decision.is_pose_measured else None


class Outcome(Struct, frozen=True):
    """How a flight ended."""

    completed: bool
    end_reason: str  # stable, such as "completed" or "position_lost"
    detail: str  # for a person
    mission_start: float | None = None  # flight time of leaving the first waypoint
    mission_time: float | None = None
    warnings: tuple[str, ...] = ()
    barrier_share: float | None = None  # of the mission's ticks, in which a barrier changed the command
    crash: str = ""  # a floor strike, a hard landing or a tumble, for a person; empty if there was none
    tracking_error: float | None = None  # m RMS from a figure or a trajectory, by the estimate
