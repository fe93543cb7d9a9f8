"""What the result of any flight offers: its path as columns, and its verdict and picture for a notebook."""

import base64
import io
import math
from collections.abc import Collection
from html import escape
from pathlib import Path

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.errors import InputError
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Outcome
from cfsafe.flight.vectors import Array, euler_angles
from cfsafe.reports.wording import gist, label, tone

Table = dict[str, Array]

_COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw")


def as_table(rows: Array, clearance: Array) -> Table:
    return {name: np.array(column) for name, column in zip(_COLUMNS, rows.T, strict=True)} | {"clearance": clearance}


def chosen(names: Collection[str], drone: str | None) -> str:
    """Which drone a table is of. A lone drone's name is empty."""
    if drone is None and len(names) == 1:
        return next(iter(names))
    if drone is None or drone not in names:
        raise InputError(f"table() takes one of this flight's drones: {', '.join(names) or 'it has one, with no name'}")
    return drone


def logged_table(log: Path, drone: str | None) -> Table:
    """The estimate on each tick that has one. Roll and pitch are as last measured."""
    rows, parts = [], read_flight_log(log).by_drone()
    for tick in parts[chosen(parts, drone)].ticks():
        pose, estimate, clearance = tick.inputs.pose, tick.decision.estimate, tick.decision.clearance
        if estimate is not None:
            tilt = euler_angles(pose.attitude)[:2] if pose else (math.nan, math.nan)
            rows.append((tick.inputs.t, *estimate.position, *estimate.velocity, *tilt, estimate.yaw, clearance))
    table = np.array(rows, dtype=float).reshape(-1, len(_COLUMNS) + 1)
    return as_table(table[:, :-1], table[:, -1])


def as_html(flight: VerifiedFlight, outcome: Outcome) -> str:
    from cfsafe.reports.export import write_figure
    from cfsafe.reports.page import VERDICT_COLOURS

    result, picture = flight.verification, io.BytesIO()
    write_figure(picture, flight.parts)
    style = f"padding: .4em .7em; color: white; background: {VERDICT_COLOURS[tone(result)]}"
    lines = [f"Ended as {outcome.end_reason}: {outcome.detail}.", *(f"Warning: {told}" for told in outcome.warnings)]
    return (
        f'<div style="{style}"><b>{label(result)}</b>: {escape(gist(result))}</div>'
        + "".join(f"<p>{escape(line)}</p>" for line in lines)
        + '<img alt="The closest approach, and the clearance over time" style="max-width: 100%"'
        + f' src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )
