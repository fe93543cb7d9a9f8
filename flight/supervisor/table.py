"""Failsafes: one table from conditions to phases. The order of its rows is their priority."""

from collections.abc import Set
from enum import StrEnum
from typing import NamedTuple

from cfsafe.flight.records import Phase


class Condition(StrEnum):
    """A fact about this tick. Those that cut a flight short are its `end_reason`."""

    EMERGENCY_STOP = "emergency_stop"
    LINK_LOST = "link_lost"
    LOCKED = "locked"
    TUMBLED = "tumbled"
    ERROR = "error"
    INTERRUPTED = "interrupted"
    ESTIMATOR_RESET = "estimator_reset"
    POSITION_LOST = "position_lost"
    POSITION_JUMPED = "position_jumped"
    TELEMETRY_LOST = "telemetry_lost"
    BODY_LOST = "body_lost"
    HEADING_WRONG = "heading_wrong"
    THRUST_WRONG = "thrust_wrong"
    VIBRATION = "vibration"
    BATTERY_LOW = "battery_low"
    LOG_FAILED = "log_failed"
    LOOP_LATE = "loop_late"
    NOMINAL_FAILED = "nominal_failed"
    PROGRAM_FAILED = "program_failed"
    STALLED = "stalled"
    NO_CLIMB = "no_climb"
    START_BLOCKED = "start_blocked"
    NOT_ARMED = "not_armed"
    DRONES_SWAPPED = "drones_swapped"
    OTHER_DRONE = "other_drone"
    COLLISION = "collision"  # only the twin can tell
    FLOOR_STRIKE = "floor_strike"
    HARD_LANDING = "hard_landing"
    LANDING_OVERDUE = "landing_overdue"
    CANNOT_WAIT = "cannot_wait"  # long overdue, or without an estimate or a battery to try for longer
    DISCONNECTED = "disconnected"
    FLOOR_NEAR = "floor_near"  # without position: by dead reckoning, or by the blow
    PATH_BLOCKED = "path_blocked"
    HELD_UP = "held_up"  # a descent does not get on. It is passed on as one of the two above
    LIFTED_OFF = "lifted_off"
    PROGRAM_RUNS = "program_runs"
    PROGRAM_FLIES = "program_flies"
    PROGRAM_RESTS = "program_rests"
    PROGRAM_ENDED = "program_ended"
    PHASE_DONE = "phase_done"


EXPLANATIONS = {
    Condition.EMERGENCY_STOP: "emergency stop; the drone stays locked until it is rebooted",
    Condition.LINK_LOST: "the link was lost; the firmware levels out after 0.5 s and cuts the motors after 2 s",
    Condition.LOCKED: "the firmware locked the drone; reboot it",
    Condition.TUMBLED: "the drone reports that it tumbled or crashed",
    Condition.ERROR: "an error in the ground station",
    Condition.INTERRUPTED: "the operator asked for a landing",
    Condition.ESTIMATOR_RESET: "the onboard estimator reset itself",
    Condition.POSITION_LOST: "no trustworthy position arrived in time",
    Condition.POSITION_JUMPED: "the position jumped",
    Condition.TELEMETRY_LOST: "the drone's telemetry stopped arriving",
    Condition.BODY_LOST: "mocap lost sight of a body that an obstacle follows",
    Condition.HEADING_WRONG: (
        "the drone does not go where its heading says; check how its rigid body or deck is turned,"
        " and that its position has not frozen"
    ),
    Condition.THRUST_WRONG: "thrust is far from the vehicle file's; check its mass, build and propellers",
    Condition.VIBRATION: "the drone vibrates too much; check its propellers for chips, and that they sit straight",
    Condition.BATTERY_LOW: "the battery is low",
    Condition.LOG_FAILED: "the log could not be written, so it is short",
    Condition.LOOP_LATE: "the loop could not keep its rate",
    Condition.NOMINAL_FAILED: "the nominal controller failed",
    Condition.PROGRAM_FAILED: "the program failed",
    Condition.STALLED: "the drone stalled: it found no way to its goal",
    Condition.NO_CLIMB: "the drone did not climb",
    Condition.START_BLOCKED: "the drone could not take off, as something that moves stayed too near",
    Condition.NOT_ARMED: "the drone did not become ready to fly",
    Condition.DRONES_SWAPPED: "two drones' URIs or mocap bodies are swapped",
    Condition.OTHER_DRONE: "another drone had to land",
    Condition.COLLISION: "two drones touched",
    Condition.FLOOR_STRIKE: "the drone struck the floor",
    Condition.HARD_LANDING: "the drone landed hard",
    Condition.LANDING_OVERDUE: "the landing did not get on, so the drone came down where it could",
}


class Rule(NamedTuple):
    """If the condition holds in one of these phases, the flight goes on to the phase `then`."""

    condition: Condition
    phases: frozenset[Phase]
    then: Phase


WORKING = frozenset({Phase.PROVING, Phase.CLIMBING, Phase.MISSION})
LANDING = frozenset({Phase.BRAKING, Phase.CLEARING, Phase.DESCENDING})  # by position
STEERED = WORKING | LANDING | {Phase.RETREATING}
LIVE = STEERED | {Phase.ARMING, Phase.SPOOLING, Phase.SINKING, Phase.WAITING}

# These outrank an earlier cause as the flight's `end_reason`, the first the most.
FATAL = (Condition.EMERGENCY_STOP, Condition.LINK_LOST, Condition.LOCKED, Condition.TUMBLED)
# The first of each pair is only the symptom, if the second holds too.
_TRUE_CAUSES = (
    (Condition.POSITION_LOST, Condition.TELEMETRY_LOST),
    (Condition.POSITION_LOST, Condition.HEADING_WRONG),
    (Condition.THRUST_WRONG, Condition.BATTERY_LOW),
    (Condition.NO_CLIMB, Condition.BATTERY_LOW),
    (Condition.CANNOT_WAIT, Condition.LANDING_OVERDUE),
)
_LAND_FOR = (
    Condition.LINK_LOST,  # silence; our commands may still arrive
    Condition.ERROR,
    Condition.INTERRUPTED,
    Condition.DRONES_SWAPPED,
    Condition.ESTIMATOR_RESET,
    Condition.VIBRATION,
    Condition.HEADING_WRONG,
    Condition.POSITION_LOST,
    Condition.POSITION_JUMPED,
    Condition.TELEMETRY_LOST,
    Condition.BODY_LOST,
    Condition.THRUST_WRONG,
    Condition.BATTERY_LOW,
    Condition.LOG_FAILED,
    Condition.LOOP_LATE,
    Condition.NOMINAL_FAILED,
    Condition.PROGRAM_FAILED,
    Condition.STALLED,
    Condition.NO_CLIMB,
    Condition.START_BLOCKED,
    Condition.NOT_ARMED,
    Condition.OTHER_DRONE,
)
# Any other fault may pass while the drone stands, and is judged when it is to take off again.
_STOP_WAITING_FOR = (
    Condition.LINK_LOST,
    Condition.ERROR,
    Condition.INTERRUPTED,
    Condition.LOG_FAILED,
    Condition.PROGRAM_FAILED,
    Condition.OTHER_DRONE,
    Condition.PROGRAM_ENDED,
)
_NORMAL_COURSE = {
    Phase.ARMING: Phase.SPOOLING,
    Phase.PROVING: Phase.CLIMBING,
    Phase.CLIMBING: Phase.MISSION,
    Phase.MISSION: Phase.CLEARING,
    Phase.BRAKING: Phase.CLEARING,
    Phase.CLEARING: Phase.DESCENDING,
    Phase.DESCENDING: Phase.LANDED,
    Phase.RETREATING: Phase.LANDED,
    Phase.SINKING: Phase.LANDED,
    Phase.LANDED: Phase.DONE,
    Phase.STOPPED: Phase.DONE,
}

RULES = (
    Rule(Condition.EMERGENCY_STOP, LIVE | {Phase.LANDED}, Phase.STOPPED),
    Rule(Condition.DISCONNECTED, LIVE, Phase.DONE),
    Rule(Condition.LOCKED, LIVE, Phase.LANDED),
    Rule(Condition.TUMBLED, LIVE, Phase.LANDED),
    Rule(Condition.DRONES_SWAPPED, frozenset({Phase.PROVING}), Phase.SINKING),  # its position is not its own
    Rule(Condition.FLOOR_STRIKE, STEERED, Phase.SINKING),
    Rule(Condition.CANNOT_WAIT, STEERED, Phase.SINKING),
    Rule(Condition.FLOOR_NEAR, STEERED, Phase.SINKING),
    Rule(Condition.LIFTED_OFF, frozenset({Phase.SPOOLING}), Phase.PROVING),
    *(Rule(condition, frozenset({Phase.ARMING}), Phase.LANDED) for condition in _LAND_FOR),
    # It may have left the floor unseen, so its motors are not simply cut.
    *(Rule(condition, frozenset({Phase.SPOOLING}), Phase.SINKING) for condition in _LAND_FOR),
    Rule(Condition.BODY_LOST, WORKING, Phase.CLEARING),  # to brake first would be to wait for it
    *(Rule(condition, WORKING, Phase.BRAKING) for condition in _LAND_FOR),
    Rule(Condition.POSITION_LOST, LANDING, Phase.RETREATING),
    Rule(Condition.LANDING_OVERDUE, LANDING, Phase.RETREATING),
    Rule(Condition.PATH_BLOCKED, frozenset({Phase.DESCENDING}), Phase.CLEARING),
    *(Rule(condition, frozenset({Phase.WAITING}), Phase.LANDED) for condition in _STOP_WAITING_FOR),
    Rule(Condition.PROGRAM_RESTS, WORKING, Phase.BRAKING),
    Rule(Condition.PROGRAM_RUNS, frozenset({Phase.LANDED}), Phase.WAITING),
    Rule(Condition.PROGRAM_FLIES, frozenset({Phase.WAITING}), Phase.ARMING),
    Rule(Condition.PROGRAM_FLIES, LANDING, Phase.CLIMBING),
    *(Rule(Condition.PHASE_DONE, frozenset({phase}), then) for phase, then in _NORMAL_COURSE.items()),
)


def true_cause(condition: Condition, conditions: Set[Condition]) -> Condition:
    """The condition to name as the reason: this one, unless it is the symptom of another that holds."""
    return next((cause for symptom, cause in _TRUE_CAUSES if symptom is condition and cause in conditions), condition)


def decide(phase: Phase, conditions: Set[Condition]) -> Rule | None:
    """The first rule that applies, or None to stay in the phase."""
    if not conditions:
        return None
    return next((rule for rule in RULES if rule.condition in conditions and phase in rule.phases), None)
