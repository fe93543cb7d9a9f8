"""What the report of several drones shows of all of them together."""

from collections.abc import Sequence

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.analysis.verification.separation import barrier_name
from cfsafe.reports import wording
from cfsafe.reports.page import COLOURS, HtmlPage, Trace, line
from cfsafe.reports.series import clearance_and_h, thinned, thinned_path
from cfsafe.reports.timeline import TIME, ZERO_LINE


def add_drone_table(page: HtmlPage, flight: VerifiedFlight) -> None:
    rows = []
    for name, drone in flight.drones.items():
        result, outcome = drone.verification, drone.own.log.outcome if drone.own else None
        nearest = min(result.barriers, key=lambda barrier: barrier.min_clearance)
        least, certified = f"{100 * result.min_clearance:.1f}", wording.certified(result.certified_clearance, "")
        time = f"{outcome.mission_time:.2f}" if outcome and outcome.mission_time is not None else ""
        rows.append((name, result.verdict, least, nearest.name, certified, outcome.end_reason if outcome else "", time))
    page.table(["Drone", "Verdict", "Least clearance, cm", "To", "Certified, cm", "Ended as", "Mission, s"], rows)


def add_fleet_plots(page: HtmlPage, drones: Sequence[VerifiedFlight]) -> None:
    """The drones are in the order of their colours."""
    others = {barrier_name(drone.name) for drone in drones}
    paths, apart, clear = list[Trace](), list[Trace](), list[Trace]()
    for drone, colour in zip(drones, COLOURS, strict=False):
        x, y, _ = drone.track.positions[thinned_path(drone)[0]].round(3).T.tolist()
        start = {"mode": "markers", "marker": {"size": 8, "color": colour}, "showlegend": False}
        paths += line(x, y, drone.name, colour), line(x[:1], y[:1], drone.name, colour) | start
        for traces, names in ((apart, drone.barriers.keys() & others), (clear, drone.barriers.keys() - others)):
            if np.isfinite(least := clearance_and_h(drone, names)[0]).any():
                traces.append(line(*thinned(drone.track.t, least), drone.name, colour))
    note = "A dot marks each start. Paths may cross here, as the drones pass at different times and heights."
    page.plot("Every drone, from above", paths, "x, m", "y, m", note, height=480, yaxis={"scaleanchor": "x"})
    if apart:
        note = "From each drone's centre to the nearest other's ellipsoid. The lowest curve is the least separation."
        page.plot("Least separation", apart, TIME, "m", note, height=340, shapes=[ZERO_LINE])
    if clear:
        page.plot("Least clearance to obstacles and walls", clear, TIME, "m", height=300, shapes=[ZERO_LINE])
