"""The report's plots of several drones together."""

from collections.abc import Sequence

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.analysis.verification.separation import barrier_name
from cfsafe.reports.colours import COLOURS
from cfsafe.reports.page import HtmlPage
from cfsafe.reports.series import least_clearance, thinned, thinned_path
from cfsafe.reports.timeline import TIME_AXIS
from cfsafe.reports.traces import NO_LEGEND, Trace, limit_line, line, markers


def add_fleet_plots(page: HtmlPage, drones: Sequence[VerifiedFlight]) -> None:
    """Adds all the paths from above, the separations and the clearances. The drones take the colours in order."""
    drone_barriers = {barrier_name(drone.name) for drone in drones}
    paths = []
    separations = []
    clearances = []
    for drone, colour in zip(drones, COLOURS, strict=False):
        x, y, _ = thinned_path(drone).positions.round(3).T.tolist()
        paths.append(line(x, y, drone.name, colour))
        paths.append(line(x[:1], y[:1], drone.name, colour) | markers(colour, size=8) | NO_LEGEND)
        separations += _clearance_curve(drone, drone.barriers.keys() & drone_barriers, colour)
        clearances += _clearance_curve(drone, drone.barriers.keys() - drone_barriers, colour)
    note = "A dot marks each start. Paths may cross here, as the drones pass at different times and heights."
    page.plot("Every drone, from above", paths, "x, m", "y, m", note, height=480, yaxis={"scaleanchor": "x"})
    if separations:
        note = "From each drone's centre to the nearest other's ellipsoid. The lowest curve is the least separation."
        page.plot("Least separation", separations, TIME_AXIS, "m", note, height=340, shapes=[limit_line(0)])
    if clearances:
        heading = "Least clearance to obstacles and walls"
        page.plot(heading, clearances, TIME_AXIS, "m", height=300, shapes=[limit_line(0)])


def _clearance_curve(drone: VerifiedFlight, barriers: set[str], colour: str) -> list[Trace]:
    """A list with the trace of a drone's least clearance to the named barriers. It is empty if there is no value."""
    least = least_clearance(drone, barriers)
    return [line(*thinned(drone.track.t, least), drone.name, colour)] if np.isfinite(least).any() else []
