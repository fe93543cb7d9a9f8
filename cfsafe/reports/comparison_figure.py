"""A figure of several flights of one scenario: their missions' paths, barrier, Lyapunov function and commands."""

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
from cfsafe.reports.colours import COLOURS, RED
from cfsafe.reports.export import draw_scene, new_figure
from cfsafe.reports.series import has_papers_h, least_clearance, least_h
from cfsafe.reports.viewpoint import Viewpoint

_HEADROOM = 3.0  # times the largest of the least values, up to which the barrier is shown
_MIN_SHOWN_BARRIER = 0.02  # m or m²; stands for that largest value if all are smaller


class _MissionCurves(NamedTuple):
    t: Array  # s since the mission began
    positions: Array  # (N, 3) m
    barrier: Array
    lyapunov: Array
    accelerations: Array  # m/s², the size of what was commanded


def write_comparison(path: Path, flights: Mapping[str, VerifiedFlight], scenario: Scenario) -> None:
    """Writes the figure. Only spheres have the paper's h; with any other obstacle, distances stand in for h and V."""
    is_squared = bool(scenario.obstacles) and all(map(has_papers_h, scenario.obstacles))
    barrier_title = "h" if is_squared else "Clearance"
    lyapunov_title = "V" if is_squared else "Distance to the goal"
    unit = "m²" if is_squared else "m"
    nearest_first = sorted(flights.values(), key=lambda flight: flight.verification.min_clearance)
    view = Viewpoint(nearest_first)
    figure = new_figure(11, 7)
    (scene_axes, barrier_axes), (lyapunov_axes, command_axes) = figure.subplots(2, 2)

    draw_scene(scene_axes, view, nearest_first)
    scene_axes.set_title(f"(a) Paths, seen {view.seen_from()}")
    goal = view.project(np.array(scenario.mission.waypoints[-1]))
    scene_axes.plot(*goal, "k*", markersize=10, zorder=5)
    minima = []
    for (name, flight), colour in zip(flights.items(), COLOURS, strict=False):
        curves = _mission_curves(flight, is_squared)
        lowest = np.nan_to_num(curves.barrier, nan=math.inf).argmin()
        minima.append(curves.barrier[lowest])
        label = f"{name}, least {curves.barrier[lowest]:.3f}"
        scene_axes.plot(*view.project(curves.positions).T, color=colour, linewidth=1.2)
        barrier_axes.plot(curves.t, curves.barrier, "-o", color=colour, markevery=[lowest], label=label)
        lyapunov_axes.plot(curves.t, curves.lyapunov, color=colour)
        command_axes.plot(curves.t, curves.accelerations, color=colour, linewidth=1)

    top = _HEADROOM * np.nanmax([*np.abs(minima), _MIN_SHOWN_BARRIER])
    barrier_axes.set(title=f"(b) {barrier_title}, near its least", xlabel="time, s", ylabel=unit)
    barrier_axes.set_ylim(np.nanmin([*minima, 0.0]) - 0.05 * top, top)
    barrier_axes.axhline(0.0, color=RED, linewidth=1)
    barrier_axes.legend(loc="best")
    lyapunov_axes.set(title=f"(c) {lyapunov_title}", xlabel="time, s", ylabel=unit)
    command_axes.set(title="(d) Commanded acceleration", xlabel="time, s", ylabel="m/s²")
    figure.savefig(path)


def _mission_curves(flight: VerifiedFlight, is_squared: bool) -> _MissionCurves:
    """The curves of the mission, or of the whole flight if the mission never began."""
    ticks = list(read_flight_log(flight.path).ticks())
    ticks = [tick for tick in ticks if tick.decision.phase is Phase.MISSION] or ticks
    t = np.array([tick.inputs.t for tick in ticks])
    samples = np.minimum(np.searchsorted(flight.track.t, t), len(flight.track.t) - 1)
    positions = flight.track.positions[samples]
    goals = np.array([tick.decision.goal or UNKNOWN for tick in ticks]).reshape(-1, 3)
    to_goal = np.linalg.norm(positions - goals, axis=1)
    records = [tick.decision.filtering for tick in ticks]
    barrier = least_h(flight) if is_squared else least_clearance(flight)
    return _MissionCurves(
        t=t - t[:1],
        positions=positions,
        barrier=barrier[samples],
        lyapunov=to_goal**2 if is_squared else to_goal,
        accelerations=np.array([math.nan if record is None else math.hypot(*record.filtered) for record in records]),
    )
