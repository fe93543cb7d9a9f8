"""The estimator's one state: plain data, which the kernels change in place."""

import math
from typing import Any

import numpy as np

from cfsafe.flight.compiled import Record, layout
from cfsafe.flight.estimation.aiding import DRAG_SUM
from cfsafe.flight.estimation.disturbance import DISTURBANCE, set_up_disturbance
from cfsafe.flight.estimation.ekf import EKF, set_up_ekf
from cfsafe.flight.estimation.heading import HEADING_TEST
from cfsafe.flight.estimation.imu import IMU, USUAL_BRUSHLESS_RATE_VIBRATION, USUAL_RATE_VIBRATION, Sample, set_up_imu
from cfsafe.flight.estimation.innovations import INNOVATIONS
from cfsafe.flight.estimation.integrity import INTEGRITY, set_up_integrity
from cfsafe.flight.estimation.land_detector import LAND_DETECTOR, set_up_land_detector
from cfsafe.flight.estimation.onboard_tilt import ONBOARD_TILT
from cfsafe.flight.estimation.response import RESPONSE, set_up_response
from cfsafe.flight.estimation.source_quality import SOURCE_QUALITY, PoseSample, set_up_source_quality
from cfsafe.flight.estimation.sources import SourceModel, source_model
from cfsafe.flight.estimation.uncertainty import UNCERTAINTY
from cfsafe.flight.settings.control import covered_error
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import heading

STATE = layout(
    model=layout(**SourceModel.__annotations__),
    uncertainty=UNCERTAINTY,
    imu=IMU,
    ekf=EKF,
    candidate=EKF,  # runs beside the filter while a refused track is on probation
    aligner=EKF,  # runs beside it at take-off, with no prior on the heading
    drag_sum=DRAG_SUM,
    source=SOURCE_QUALITY,
    integrity=INTEGRITY,
    heading=HEADING_TEST,
    onboard_tilt=ONBOARD_TILT,
    response=RESPONSE,
    disturbance=DISTURBANCE,
    land=LAND_DETECTOR,
    motor_shift=float,  # share of the accelerometer's shift that the motors now cause
    obeys_from=float,  # s; until then the drone may lag its commands, as a fade has held them up
    is_isolated=bool,  # the drone has been told to ignore its position system
    log=INNOVATIONS,
)


def new_memory() -> Any:
    """An array of one state, which numba takes in far faster than a record. Its fields also read as attributes."""
    return np.zeros(1, STATE)


def set_up_state(state: Record, scenario: Scenario, sample: Sample, pose: PoseSample) -> None:
    """Starts from the first sample and pose, with the drone on `mission.start`."""
    vehicle = scenario.vehicle
    model = source_model(scenario.position)
    state["model"] = model
    state["uncertainty"]["covered_error"] = covered_error(scenario.position.source)
    is_brushless = vehicle.build == "brushless"
    set_up_imu(state["imu"], sample, USUAL_BRUSHLESS_RATE_VIBRATION if is_brushless else USUAL_RATE_VIBRATION)
    set_up_ekf(state["ekf"], model, sample, pose)
    set_up_source_quality(state["source"], model, pose)
    set_up_integrity(state["integrity"], pose, scenario.failsafe.position_timeout)
    state["heading"]["gyro_offset"] = heading(sample.attitude) - heading(pose.attitude)
    state["heading"]["is_aligner_stale"] = True
    state["heading"]["spoils_until"] = -math.inf
    set_up_response(state["response"], vehicle)
    set_up_disturbance(state["disturbance"], vehicle)
    set_up_land_detector(state["land"], pose.position[2] - scenario.mission.start[2] + scenario.arena.min[2])
