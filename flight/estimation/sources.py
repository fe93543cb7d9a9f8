"""The table of noise models, one for each kind of position source.

A source reports y = p + e + n. The slow error e is a first-order Gauss-Markov process, and a state of the filter. The
white noise n is learnt in flight, above a floor. An onboard source is itself a Kalman filter, and reports its own σ.
"""

import math
from typing import NamedTuple

from cfsafe.flight.settings.position import PositionSettings

GATE = 25.0  # χ² of one innovation; with three degrees of freedom, Gaussian noise passes it once in 65,000
DRIFT_LIMIT = 30.0  # χ² of their fading sum
LONE_STATION_SIGMA = 0.012  # m, as at 1.7 m from it. Further off, one Lighthouse station's range errs by metres


class SourceModel(NamedTuple):
    """How one kind of source errs, and what the tests allow it. Each error is a standard deviation on one axis."""

    is_onboard: bool  # it is the drone's own estimate, which goes on by dead reckoning when nothing aids it
    reports_heading: bool  # its heading is measured, and is not merely the drone's own
    measures_attitude: bool  # it sees the body from outside, so a flip of that body is the source's fault
    may_see_edge_on: bool  # its heading slips where the drone is level with the stations
    may_freeze: bool  # it can follow a feed that has frozen, and still report a small σ

    heading_error: float  # rad, of a heading that is reported rightly
    time_offset: float  # s by which its poses may lead or trail the IMU for good
    least_noise: float  # m, the floor of the white noise
    timing_noise: float  # s, of a pose's stamp
    slow_error: float  # m
    correlation_time: float  # s, of the slow error while the drone stands still
    correlation_length: float  # m of flight over which that error changes too
    lever_arm: float  # m from the IMU to the point that is measured
    jump: float  # m, of the sudden small changes of the slow error

    longest_repeat: float  # s for which rounding alone commonly keeps an axis at one value
    stuck_time: float  # s for which no flying drone's does

    probation: float  # s for which a track that was refused must fit the IMU again
    velocity_slip: float  # m/s of the filter's own error that such a track may correct
    tilt_slip: float  # rad, likewise
    drift_allowance: float  # m by which a sound track that stands still may shift within the drift test's memory
    most_drifts: float  # recent failures of that test, beyond which the position is lost
    heading_limit: float  # rad
    heading_evidence: float  # χ² by which another heading must fit the take-off better, for the reported to be wrong

    # The rest describe an onboard filter. With these defaults a source never reckons, as mocap does not.
    usual_sigma: float = 0.0  # m that it reports in good conditions
    dilution: float = 0.0  # slow error that is added for each metre by which a steady σ exceeds that
    unaided_error: float = 0.0  # error for each metre by which σ has just grown, as its measurements have stopped
    astray_time: float = 0.0  # s: further error then, over the error of its velocity, which tells more than σ does
    telling_growth: float = math.inf  # m of σ's growth from which that holds in full; wind alone bends its velocity too
    response_time: float = 0.0  # s in which it corrects its position, at its steady σ
    usual_trailing: float = 0.0  # m by which it therefore trails in any flight, which the errors above include
    settling_time: float = 0.0  # s, the time constant with which it recovers from such a gap
    astray_correlation_time: float = 0.0  # s for which those errors stay the same
    bearing_noise: float = 0.0  # m across the ray from a lone station
    skid_time: float = 0.0  # s after lift-off until which it may lag a push of the wind
    longest_dropout: float = 0.0  # s that it is waited for, if that is more than `failsafe.position_timeout`


# The slow error is that of three flights in Bitcraze's positioning data set, and the jumps are those of CrazyPAD.
_LIGHTHOUSE = SourceModel(
    is_onboard=True,
    reports_heading=True,
    measures_attitude=False,
    may_see_edge_on=True,
    may_freeze=False,
    heading_error=math.radians(4.0),
    time_offset=0.007,
    least_noise=0.0004,
    timing_noise=0.0015,
    slow_error=0.015,
    correlation_time=14.0,  # real errors last 1 to 3 s, but are smooth; so short a Markov process is far too rough
    correlation_length=6.0,
    lever_arm=0.005,
    jump=0.018,
    usual_sigma=0.0025,
    dilution=22.0,  # fitted on the twin, near the line through both stations
    unaided_error=1.0,  # this and the next six are fitted on the twin, with the gaps of real stations
    astray_time=0.17,
    telling_growth=0.001,
    response_time=0.16,
    usual_trailing=0.004,
    settling_time=0.25,
    astray_correlation_time=0.3,
    bearing_noise=0.015,  # real rays miss by 4 to 8 mm in the median, and by 16 to 31 mm once in twenty
    longest_repeat=0.05,
    stuck_time=1.0,  # twice the longest in CrazyPAD
    longest_dropout=1.3,  # those dropouts last 0.8 s, and the drone's filter needs 0.5 s to settle
    skid_time=1.0,  # its filter does not feel that push, and at first drops the sweeps that show it
    probation=0.3,
    velocity_slip=0.1,
    tilt_slip=math.radians(1.0),
    drift_allowance=0.012,
    most_drifts=4.0,
    heading_limit=math.radians(30.0),  # from about 35° the firmware's filter slowly diverges
    heading_evidence=45.0,  # glints can move the position as far as the first wiggle does, and have reached 35
)

# Calibrated on the IMRC Lab's flights, in which mocap feeds the drone. Unlike the others, this source can follow a feed
# that has frozen while it reports a small σ, so it may not correct what the IMU says.
_ONBOARD = _LIGHTHOUSE._replace(
    may_see_edge_on=False,
    may_freeze=True,
    response_time=0.0,  # a velocity that differs from ours is what gives a frozen feed away
    skid_time=0.0,
    time_offset=0.015,
    heading_error=math.radians(10.0),
    longest_repeat=0.2,
    stuck_time=4.0,  # a real one has held its height to the millimetre for 1.6 s
    slow_error=0.005,
    correlation_time=4.0,
    correlation_length=2.5,
    least_noise=0.0003,
    jump=0.006,
    usual_sigma=0.005,
    dilution=1.0,
    velocity_slip=0.0,
    tilt_slip=0.0,
    drift_allowance=0.003,
    most_drifts=2.5,
    heading_evidence=20.0,
)

# Calibrated on NanoBench's Vicon tracks and the IMRC Lab's marker.
_BODY = SourceModel(
    is_onboard=False,
    reports_heading=True,
    measures_attitude=True,
    may_see_edge_on=False,
    may_freeze=False,
    heading_error=math.radians(10.0),
    time_offset=0.01,
    least_noise=0.0002,
    timing_noise=0.0003,
    slow_error=0.002,
    correlation_time=3.0,
    correlation_length=3.0,
    lever_arm=0.005,
    jump=0.004,
    longest_repeat=0.0,
    stuck_time=1.0,
    probation=0.1,
    velocity_slip=0.15,
    tilt_slip=math.radians(2.0),
    drift_allowance=0.004,
    most_drifts=4.0,
    heading_limit=math.radians(25.0),  # less, since this heading is forced on the drone's own filter
    heading_evidence=20.0,
)

_MARKER = _BODY._replace(reports_heading=False, measures_attitude=False)

SOURCE_MODELS = {"lighthouse": _LIGHTHOUSE, "onboard": _ONBOARD, "mocap": _BODY, "marker": _MARKER}


def source_model(position: PositionSettings) -> SourceModel:
    return SOURCE_MODELS["marker" if position.follows_marker else position.source]
