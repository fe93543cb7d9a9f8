"""The missions of several flights of one scenario: their paths, their barrier, their V and their commands."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import UNKNOWN, Array
from cfsafe.reports.export import draw_body, draw_room, new_figure
from cfsafe.reports.page import COLOURS, RED
from cfsafe.reports.series import clearance_and_h
from cfsafe.reports.viewpoint import Viewpoint

_HEADROOM = 3.0  # times the largest of the least values, up to which the barrier is shown


class _Curves(NamedTuple):
    t: Array  # s
    positions: Array  # (N, 3) m
    barrier: Array
    lyapunov: Array
    inputs: Array  # m/s²


def write_comparison(path: Path, flights: Mapping[str, VerifiedFlight], scenario: Scenario) -> None:
    """Only spheres have the paper's h. With any other obstacle, distances stand in for both h and V."""
    squared = bool(scenario.obstacles) and all(shape.papers_h(0.0) is not None for shape in scenario.obstacles)
    h, goal, unit = ("h", "V", "m²") if squared else ("Clearance", "Distance to the goal", "m")
    nearest_first = sorted(flights.values(), key=lambda flight: flight.verification.min_clearance)
    figure, view = new_figure(11, 7), Viewpoint(nearest_first)
    (space, barrier), (lyapunov, inputs) = figure.subplots(2, 2)
    draw_room(space, view, nearest_first)
    for body in reversed(view.bodies):
        draw_body(space, view, body)
    space.set_title(f"(a) Paths, seen {view.seen_from()}")
    space.plot(*view.flat(np.array(scenario.mission.waypoints[-1:])).T, "k*", markersize=10, zorder=5)
    least = []
    for (name, flight), colour in zip(flights.items(), COLOURS, strict=False):
        own = _curves(flight, squared)
        space.plot(*view.flat(own.positions).T, color=colour, linewidth=1.2)
        least.append(own.barrier[lowest := np.nan_to_num(own.barrier, nan=math.inf).argmin()])
        barrier.plot(own.t, own.barrier, "-o", color=colour, markevery=[lowest], label=f"{name}, least {least[-1]:.3f}")
        lyapunov.plot(own.t, own.lyapunov, color=colour)
        inputs.plot(own.t, own.inputs, color=colour, linewidth=1)
    top = _HEADROOM * np.nanmax([*np.abs(least), 0.02])
    barrier.set(title=f"(b) {h}, near its least", xlabel="time, s", ylabel=unit)
    barrier.set_ylim(np.nanmin([*least, 0.0]) - 0.05 * top, top)
    barrier.axhline(0.0, color=RED, linewidth=1)
    barrier.legend(loc="best")
    lyapunov.set(title=f"(c) {goal}", xlabel="time, s", ylabel=unit)
    inputs.set(title="(d) Commanded acceleration", xlabel="time, s", ylabel="m/s²")
    figure.savefig(path)


def _curves(flight: VerifiedFlight, squared: bool) -> _Curves:
    """The mission, or the whole flight if it never began, with time counted from its start."""
    ticks = list(read_flight_log(flight.path).ticks())
    ticks = [tick for tick in ticks if tick.decision.phase is Phase.MISSION] or ticks
    t = np.array([tick.inputs.t for tick in ticks])
    samples = np.minimum(np.searchsorted(flight.track.t, t), len(flight.track.t) - 1)
    positions, (clearance, h) = flight.track.positions[samples], clearance_and_h(flight)
    goals = np.array([tick.decision.goal or UNKNOWN for tick in ticks]).reshape(-1, 3)
    to_goal = np.linalg.norm(positions - goals, axis=1)
    calls = [tick.decision.filtering for tick in ticks]
    inputs = np.array([math.nan if call is None else math.hypot(*call.filtered) for call in calls])
    barrier, lyapunov = (h[samples], to_goal**2) if squared else (clearance[samples], to_goal)
    return _Curves(t - t[:1], positions, barrier, lyapunov, inputs)
