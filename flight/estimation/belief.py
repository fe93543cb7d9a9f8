"""All that the rest of a tick may know of the drone. World frame, SI units, radians."""

import math
from enum import Enum

from msgspec import Struct

from cfsafe.flight.records import Measurement, PositionStatus
from cfsafe.flight.vectors import GRAVITY, ZERO, Vec3


class Heading(Enum):
    """Whether the drone points where its position system says."""

    UNKNOWN = "unknown"
    RIGHT = "right"
    WRONG = "wrong"


class Contact(Enum):
    """How the drone stands with the floor."""

    STANDING = "standing"  # it has not lifted off, or its motors have been stopped since
    FLYING = "flying"
    TOUCHING = "touching"  # something carries a part of its weight, or has just stopped its fall
    LANDED = "landed"  # the floor carries it, and its motors may be stopped


class Belief(Struct, frozen=True, gc=False):
    """The defaults are those of a drone that has not been seen yet."""

    t: float = 0.0  # flight time at which this tick's command starts to act
    predicted: tuple[Vec3, Vec3, Vec3] = ZERO, ZERO, ZERO  # position, velocity and acceleration at `t`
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
    external: Vec3 = ZERO  # m/s² from wind, the floor, and the drone's error about its own tilt
    trim: tuple[float, float] = 0.0, 0.0  # roll and pitch to add to a command, where that error is large

    extra_buffer: float = 0.0  # m by which the position may be off, beyond its source's usual error
    steps: Vec3 = ZERO  # m, the sum of the source's lasting steps; either side of them may be the true one

    contact: Contact = Contact.STANDING
    impact: float = 0.0  # m/s at which the floor has just stopped its fall; else 0
    has_imu: bool = False  # the drone's inertial data are fresh
    vibration: float = 0.0  # over what is usual in flight for this build

    heading: Heading = Heading.UNKNOWN
    status: PositionStatus = PositionStatus.TRACKING
    refusal: str = ""  # why poses are not believed, if they are not
    was_reset: bool = False  # the drone's own estimator has started afresh in this flight
    is_pose_measured: bool = True  # False: the drone has only reckoned its newest pose, or the range in it
    must_isolate: bool = False  # the source has failed its tests, and must no longer feed the drone's own filter
    forward: Vec3 | None = None  # a position that this tick brought, and that the drone may be given
    measurements: tuple[Measurement, ...] = ()  # those of this tick

    @property
    def jumped(self) -> float:
        """The length of `steps`, in metres."""
        return math.hypot(*self.steps)

    @property
    def airborne(self) -> bool:
        """Whether it has lifted off, and its motors have not been stopped since."""
        return self.contact is not Contact.STANDING

    @property
    def is_lost(self) -> bool:
        return self.status is PositionStatus.LOST

    @property
    def is_blind(self) -> bool:
        """Whether it goes by its IMU alone, be it for a moment or for good."""
        return self.status is PositionStatus.COASTING or self.status is PositionStatus.LOST
