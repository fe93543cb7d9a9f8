"""All that the rest of a tick may know of the drone. World frame, SI units, radians."""

from enum import Enum

from msgspec import Struct

from cfsafe.flight.vectors import GRAVITY, ZERO, Vec3


class Heading(Enum):
    """Whether the drone points where its position system says."""

    UNKNOWN = "unknown"
    RIGHT = "right"
    WRONG = "wrong"


class Belief(Struct, frozen=True, gc=False):
    """The defaults are those of a drone that has not been seen yet."""

    t: float = 0.0  # flight time at which this tick's command starts to act
    ahead: tuple[Vec3, Vec3, Vec3] = ZERO, ZERO, ZERO  # position, velocity and acceleration at `t`
    disturbance: Vec3 = ZERO  # m/s² of that acceleration that no command explains
    slope: tuple[float, float] = 0.0, 0.0  # horizontal over vertical force at `t`

    known_at: float | None = None  # flight time of the next five; None before the first pose
    position: Vec3 = ZERO
    velocity: Vec3 = ZERO
    height: float = 0.0  # above the floor
    yaw: float = 0.0  # the true heading
    turned: float = 0.0  # since the start, by the gyro

    thrust_scale: float = 1.0  # real force over commanded force
    hover: float = GRAVITY  # m/s² of commanded thrust that would hold it; the floor's support makes this less
    push: Vec3 = ZERO  # m/s² from wind, the floor, and the drone's error about its own tilt
    trim: tuple[float, float] = 0.0, 0.0  # roll and pitch to add to a command, where that error is large

    extra_buffer: float = 0.0  # m by which the position may be off, beyond its source's usual error
    jumped: float = 0.0  # m of that which are due to steps, as either side of one may be the true one

    airborne: bool = False
    is_felt: bool = False  # the drone's inertial data are fresh
    impact: float = 0.0  # m/s at which something has just stopped its fall; else 0
    may_have_touched: bool = False  # it was near the floor while samples were lost
    heading: Heading = Heading.UNKNOWN
    is_missed: bool = False  # no pose has been believed for `position_timeout`; an onboard filter may yet recover
    is_lost: bool = False  # none has been for too long, or the position is too uncertain to fly on
    refusal: str = ""  # why poses are not believed, if they are not
    is_cut_off: bool = False  # the source has failed its tests, and must no longer feed the drone's own filter
    shareable: Vec3 | None = None  # a position that this tick brought, and that the drone may be given
