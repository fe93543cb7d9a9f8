"""How good the position source is just now: its noise, what its σ says, and whether an axis repeats."""

import math
from typing import NamedTuple

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation.sources import LONE_STATION_SIGMA, SourceModel
from cfsafe.flight.vectors import Quaternion, Vec3, cross, dot, length, scaled, store, subtract, vector_of

_LARGEST_SIGMA = 0.2  # m
_UNAIDED = 2.0  # times its steady σ, from which an onboard filter is taken to have nothing to measure by
_WEAKLY_AIDED = 4.0  # times that σ, up to which a pose from several stations is still worth fusing
_LONGEST_RESPONSE = 1.0  # s, of an onboard filter whose σ is large
_STEADY_SIGMA_TIME = 1.0  # s in which the steady σ may grow by a factor of e, as the geometry changes
_RAY_ERROR = 0.01  # rad by which the ray may have turned since the variances were sampled
_TRAVEL_MEMORY = 0.5  # s
_NOISE_MEMORY = 0.5  # s
_WHITE_SHARE = 0.27  # of the squared change: a half if the noise were all, but the filter's own variance is in it too
_LARGEST_NOISE_RISE = 6.0  # one pose counts as at most so many times the running variance, so that a step is no noise

SOURCE_QUALITY = layout(
    time=float,  # of the newest pose
    position=(float, 3),
    recent_position=(float, 3),  # its fading mean
    changed_at=(float, 3),  # when each axis last took a new value
    innovation_at_change=(float, 3),  # m, then
    station_count=int,
    sigma=float,  # m, as reported
    is_sigma_growing=bool,
    steady_sigma=float,  # m, what it reports here while it is aided
    excess_sigma=float,  # m beyond that, now or a moment ago
    cross_sigma=float,  # m, its σ across the ray from a lone station
    astray_share=float,  # from 0 to 1: how far `speed_error` counts as a sign that its position is off too
    speed_error=float,  # m/s by which its velocity differs from ours, now or a moment ago
    lacks_range=bool,  # it has gone by one Lighthouse station, from too far for its range to be of use
    is_aided=bool,  # its position is measured, and not merely reckoned by the drone
    innovation=(float, 3),  # m, of the newest pose
    noise_variance=(float, 3),  # m², white
)


class PoseSample(NamedTuple):
    """One pose, in the form that the kernels take."""

    time: float
    position: Vec3
    velocity: Vec3  # of an onboard source
    attitude: Quaternion
    sigma: float  # m, the largest that the source reports for an axis; 0 if it reports none
    variances: Vec3  # m², likewise for each of the world's axes
    station_count: int  # of the Lighthouse stations in use; 0 on other sources
    station: Vec3  # where the only one stands; NaN if there are several, or if that is not known


def set_up_source_quality(source: Record, model: SourceModel, first: PoseSample) -> None:
    source["time"] = first.time
    source["position"] = first.position
    source["recent_position"] = first.position
    source["changed_at"] = first.time
    source["sigma"] = first.sigma
    source["steady_sigma"] = max(first.sigma, model.usual_sigma)
    source["is_aided"] = True
    source["noise_variance"] = (0.25 * model.slow_error) ** 2  # generous, until it has been learnt


@array_kernel
def assess(source: Record, model: Record, pose: PoseSample, ours: tuple[Vec3, Vec3], is_airborne: bool) -> None:
    """Takes in a new pose's σ, its stations, and which of its axes have changed. `ours` is position and velocity."""
    dt = pose.time - source.time
    source.time = pose.time
    renewed = -math.expm1(-dt / _TRAVEL_MEMORY)
    for axis in range(3):
        source.recent_position[axis] += renewed * (pose.position[axis] - source.recent_position[axis])
        if pose.position[axis] != source.position[axis]:
            source.position[axis] = pose.position[axis]
            source.changed_at[axis] = pose.time
    source.station_count = pose.station_count
    if not model.is_onboard:
        return

    if pose.sigma != source.sigma:
        source.is_sigma_growing = pose.sigma > source.sigma
    source.sigma = pose.sigma
    if not (source.is_sigma_growing or pose.station_count == 1):
        source.steady_sigma *= math.exp(dt / _STEADY_SIGMA_TIME)
    source.steady_sigma = max(min(source.steady_sigma, pose.sigma), model.usual_sigma)
    kept = math.exp(-dt / model.settling_time)
    source.excess_sigma = max(pose.sigma - source.steady_sigma, kept * source.excess_sigma)
    has_low_sigma = pose.sigma < min(_UNAIDED * source.steady_sigma, _LARGEST_SIGMA)
    if pose.station_count == 1:  # a range that was lost in flight does not come back, however sure the drone becomes
        source.lacks_range = pose.sigma > LONE_STATION_SIGMA or (source.lacks_range and is_airborne)
    elif has_low_sigma:  # a second station is received for a while before the drone's filter believes it
        source.lacks_range = False
    source.is_aided = has_low_sigma and not source.lacks_range
    source.cross_sigma = _sigma_across_ray(pose)
    source.speed_error = max(_speed_error(source, pose, ours), kept * source.speed_error)


@array_kernel
def judge_reckoning(source: Record, model: Record, has_slipped: bool) -> None:
    """An onboard filter goes astray when it lacks measurements, and when its heading has just slipped."""
    source.astray_share = 1.0 if has_slipped else min(source.excess_sigma / model.telling_growth, 1.0)


@array_kernel
def shows_only_bearing(source: Record, pose: PoseSample) -> bool:
    """Whether all that the pose measures is the direction from one Lighthouse station, whose place is known."""
    return not source.is_aided and math.isfinite(pose.station[0])


@array_kernel
def is_position_measured(source: Record) -> bool:
    """Whether the pose says more of the position than the IMU does, even if the source does not count as aided.

    A range that was lost is still wrong while the drone receives a second station, and does not yet believe it.
    """
    if source.lacks_range:
        return False
    is_weakly_aided = source.station_count > 1 and source.sigma < _WEAKLY_AIDED * source.steady_sigma
    return bool(source.is_aided or source.station_count == 1 or is_weakly_aided)


@array_kernel
def is_bearing_measured(source: Record) -> bool:
    """Whether the lone station feeds the drone's filter. The mask of stations tells that a second late."""
    return bool(source.cross_sigma < _UNAIDED * source.steady_sigma)


@array_kernel
def _sigma_across_ray(pose: PoseSample) -> float:
    """A lower bound on the source's σ across the ray from its lone station; without one, simply its σ.

    A filter that measures bearings has the covariance b·I + c·r·rᵀ, for the unit ray r. The drone reports its diagonal,
    from which c follows by least squares, unless r makes the same angle with all three axes.
    """
    if not math.isfinite(pose.station[0]):
        return pose.sigma
    x, y, z = subtract(pose.position, pose.station)
    shares = scaled((x * x, y * y, z * z), 1.0 / (x * x + y * y + z * z))
    contrast = subtract(shares, (1.0 / 3.0, 1.0 / 3.0, 1.0 / 3.0))
    trace = pose.variances[0] + pose.variances[1] + pose.variances[2]
    along = (dot(pose.variances, contrast) + _RAY_ERROR * trace * length(contrast)) / dot(contrast, contrast)
    return math.sqrt(max(trace - along, 0.0) / 3.0)


@array_kernel
def _speed_error(source: Record, pose: PoseSample, ours: tuple[Vec3, Vec3]) -> float:
    """By how many m/s what the pose measures moves otherwise than we believe. Of a bearing, its range is left out."""
    position, velocity = ours
    if not shows_only_bearing(source, pose):
        return length(subtract(pose.velocity, velocity))
    measured_ray = subtract(pose.position, pose.station)
    ray = subtract(position, pose.station)
    measured_turn = scaled(cross(measured_ray, pose.velocity), 1.0 / dot(measured_ray, measured_ray))  # rad/s
    turn = scaled(cross(ray, velocity), 1.0 / dot(ray, ray))
    return length(subtract(measured_turn, turn)) * length(measured_ray)


@array_kernel
def slow_error(source: Record, model: Record) -> float:
    """The standard deviation of the slow error, in metres. It grows where the geometry is poor."""
    error: float = model.slow_error + model.dilution * (source.steady_sigma - model.usual_sigma)
    return error


@array_kernel
def recent_travel(source: Record) -> float:
    """How far the reported position has moved in about the last half second, in metres."""
    return length(subtract(vector_of(source.position), vector_of(source.recent_position)))


@array_kernel
def reckoning_variance(source: Record, model: Record) -> float:
    """The variance, in m², that an onboard filter has gained on each axis by going astray."""
    return float((model.astray_time * source.speed_error * source.astray_share) ** 2)


@array_kernel
def trailing_variance(source: Record, model: Record, sigma: float) -> float:
    """The variance, in m², by which an onboard filter trails its measurements, in a direction in which it has this σ.

    It moves on at its own velocity, so its position is off by the error of that velocity times its response time. That
    time grows with its variance. The error is smooth, and at full weight it would pass for a motion.
    """
    if not model.is_onboard:
        return 0.0
    response_time = min(model.response_time * (sigma / source.steady_sigma) ** 2, _LONGEST_RESPONSE)
    return float(max(response_time * source.speed_error - model.usual_trailing, 0.0) ** 2)


@array_kernel
def is_repeating(source: Record, model: Record, axis: int) -> bool:
    """Whether that axis has kept its value for longer than rounding commonly does, so that it may be stuck."""
    return bool(source.time - source.changed_at[axis] > model.longest_repeat)


@array_kernel
def take_innovation(source: Record, model: Record, innovation: Vec3, dt: float) -> None:
    """Learns the white noise from the change between two innovations, which a drift hardly enters."""
    share = min(dt / _NOISE_MEMORY, 0.1) if source.is_aided else 0.0
    for axis in range(3):
        if source.changed_at[axis] == source.time:
            source.innovation_at_change[axis] = innovation[axis]
        variance = source.noise_variance[axis]
        newest = min(_WHITE_SHARE * (innovation[axis] - source.innovation[axis]) ** 2, _LARGEST_NOISE_RISE * variance)
        source.noise_variance[axis] = max(variance + share * (newest - variance), model.least_noise**2)
    store(source.innovation, innovation)
