"""The report's plots of position, velocity, attitude and thrust: each as wanted, dotted, beside what was measured."""

import math

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.reports.colours import COLOURS, GREY
from cfsafe.reports.series import thinned, valid_samples
from cfsafe.reports.signals import Signals
from cfsafe.reports.timeline import Timeline
from cfsafe.reports.traces import Trace, line

_DIFFERENCE_STEP = 0.1  # s over which a velocity is taken from positions
_DEGREES_PER_RADIAN = math.degrees(1.0)


def add_motion_plots(timeline: Timeline, flight: VerifiedFlight, signals: Signals | None) -> None:
    """Adds the plots. Another tool's log has only its positions, and the velocity that follows from them."""
    _add_position(timeline, flight, signals)
    if signals is None:
        _add_differenced_velocity(timeline, flight)
        return
    velocity = _measured_and_wanted(timeline, "vx", "vy", "vz")
    note = "Measured is the ground station's estimate. On the way to a waypoint, the wish is to fly straight at it."
    timeline.add("Velocity", velocity, "m/s", note, min_span=0.5, height=320)

    note = "What was sent, and the drone's own estimate. Positive roll drops the right side, and pitch the nose."
    timeline.add("Attitude", _angles(timeline, "roll", "pitch"), "degrees", note, min_span=10.0, height=300)
    timeline.add("Heading", _angles(timeline, "yaw"), "degrees", "Anticlockwise from +x.", min_span=30.0, height=220)

    thrust = _measured_and_wanted(timeline, "thrust")
    thrust += timeline.curve("max_thrust", "the most available", GREY, dash="dash")
    note = "Measured is the accelerometer's reading times the mass. On the floor that is the drone's weight."
    timeline.add("Thrust", thrust, "N", note, yaxis={"rangemode": "tozero"})


def _measured_and_wanted(timeline: Timeline, *names: str, scale: float = 1.0) -> list[Trace]:
    """Two curves for each signal, in one colour. The wanted curve of a lone signal is black."""
    traces = []
    for name, colour in zip(names, COLOURS, strict=False):
        wanted_colour = colour if len(names) > 1 else "black"
        traces += timeline.curve(name, name, colour, scale)
        traces += timeline.curve(f"wanted_{name}", f"wanted {name}", wanted_colour, scale, dash="dot")
    return traces


def _angles(timeline: Timeline, *names: str) -> list[Trace]:
    """The curves of angles in degrees, with a break wherever one wraps round."""
    traces = _measured_and_wanted(timeline, *names, scale=_DEGREES_PER_RADIAN)
    for trace in traces:
        wraps = np.abs(np.diff(trace["y"], prepend=0.0)) > 180.0
        trace["y"] = np.where(wraps, np.nan, trace["y"]).tolist()
    return traces


def _add_position(timeline: Timeline, flight: VerifiedFlight, signals: Signals | None) -> None:
    valid = valid_samples(flight)
    positions = np.full(flight.track.positions.shape, np.nan)
    positions[valid] = flight.track.positions[valid]
    traces = []
    for axis, values, colour in zip("xyz", positions.T, COLOURS, strict=False):
        traces.append(line(*thinned(flight.track.t, values), axis, colour))
        traces += timeline.curve(f"wanted_{axis}", f"wanted {axis}", colour, dash="dot")
    if signals is None:
        note = ""
    elif signals.is_guarded:
        note = "Dotted is what the program asked for."
    else:
        note = "Dotted is the waypoint or the setpoint."
    timeline.add("Position", traces, "m", note, min_span=0.5, height=320)


def _add_differenced_velocity(timeline: Timeline, flight: VerifiedFlight) -> None:
    valid = valid_samples(flight)
    _, first_of_each_step = np.unique(np.floor(flight.track.t[valid] / _DIFFERENCE_STEP), return_index=True)
    samples = valid[first_of_each_step]
    if len(samples) <= 2:
        return
    t = flight.track.t[samples]
    velocities = np.gradient(flight.track.positions[samples], t, axis=0)
    traces = [
        line(*thinned(t, values), f"v{axis}", colour)
        for axis, values, colour in zip("xyz", velocities.T, COLOURS, strict=False)
    ]
    timeline.add("Velocity", traces, "m/s", f"From positions about {_DIFFERENCE_STEP:g} s apart.", min_span=0.5)
