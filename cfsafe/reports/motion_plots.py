"""Position, velocity, attitude and thrust: each as it was wanted, dotted, beside what was measured."""

import math

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.reports.page import COLOURS, Trace, line
from cfsafe.reports.series import seen_samples, thinned
from cfsafe.reports.signals import Signals
from cfsafe.reports.timeline import Timeline

_STRIDE = 0.1  # s over which a velocity is taken from positions
_DEGREES = math.degrees(1.0)


def add_motion_plots(plots: Timeline, flight: VerifiedFlight, signals: Signals | None) -> None:
    _position(plots, flight, signals)
    if signals is None:
        _velocity_of_path(plots, flight)
        return
    traces = _pairs(plots, "vx", "vy", "vz")
    note = "Measured is the ground station's estimate. On the way to a waypoint, the wish is to fly straight at it."
    plots.add("Velocity", traces, "m/s", note, 0.5, height=320)
    note = "What was sent, and the drone's own estimate. Positive roll drops the right side, and pitch the nose."
    plots.add("Attitude", _angles(plots, "roll", "pitch"), "degrees", note, 10.0, height=300)
    plots.add("Heading", _angles(plots, "yaw"), "degrees", "Anticlockwise from +x.", 30.0, height=220)
    traces = _pairs(plots, "thrust") + plots.curve("most_thrust", "the most available", "#777777", dash="dash")
    note = "Measured is the accelerometer's reading times the mass. On the floor that is the drone's weight."
    plots.add("Thrust", traces, "N", note, yaxis={"rangemode": "tozero"})


def _pairs(plots: Timeline, *names: str, scale: float = 1.0) -> list[Trace]:
    traces = []
    for name, colour in zip(names, COLOURS, strict=False):
        traces += plots.curve(name, name, colour, scale)
        traces += plots.curve(f"wanted_{name}", f"wanted {name}", colour if names[1:] else "black", scale, dash="dot")
    return traces


def _angles(plots: Timeline, *names: str) -> list[Trace]:
    """With a break wherever one wraps round."""
    traces = _pairs(plots, *names, scale=_DEGREES)
    for trace in traces:
        trace["y"] = np.where(np.abs(np.diff(trace["y"], prepend=0.0)) > 180.0, np.nan, trace["y"]).tolist()
    return traces


def _position(plots: Timeline, flight: VerifiedFlight, signals: Signals | None) -> None:
    seen, traces = np.zeros(len(flight.track.t), dtype=bool), []
    seen[seen_samples(flight)] = True
    for axis, values, colour in zip("xyz", flight.track.positions.T, COLOURS, strict=False):
        traces.append(line(*thinned(flight.track.t, np.where(seen, values, np.nan)), axis, colour))
        traces += plots.curve(f"wanted_{axis}", f"wanted {axis}", colour, dash="dot")
    note = ""
    if signals is not None:
        note = (
            "Dotted is what the program asked for." if signals.is_guarded else "Dotted is the waypoint or the setpoint."
        )
    plots.add("Position", traces, "m", note, 0.5, height=320)


def _velocity_of_path(plots: Timeline, flight: VerifiedFlight) -> None:
    seen = seen_samples(flight)
    seen = seen[np.unique(np.floor(flight.track.t[seen] / _STRIDE), return_index=True)[1]]
    t, positions = flight.track.t[seen], flight.track.positions[seen]
    if len(t) > 2:
        velocities = zip("xyz", np.gradient(positions, t, axis=0).T, COLOURS, strict=False)
        traces = [line(*thinned(t, values), f"v{axis}", colour) for axis, values, colour in velocities]
        plots.add("Velocity", traces, "m/s", f"From positions about {_STRIDE:g} s apart.", 0.5)
