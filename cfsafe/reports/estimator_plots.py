"""The report's plots of the estimator's tests, which show why a position was refused or given up."""

import numpy as np

from cfsafe.flight.estimation.sources import DRIFT_LIMIT, GATE
from cfsafe.flight.records import PositionStatus
from cfsafe.flight.vectors import Array
from cfsafe.reports.page import COLOURS, RED, Trace, line
from cfsafe.reports.series import thinned
from cfsafe.reports.signals import Signals
from cfsafe.reports.timeline import ZERO_LINE, Timeline

_BAND_SIGMAS = 3.0
_LEAST_RATIO = 1e-3  # a logarithmic axis cannot show 0
_GREY = "#777"


def add_estimator_plots(plots: Timeline, signals: Signals) -> None:
    """Logs before format 4 have none."""
    _innovations(plots, signals)
    _test_ratios(plots, signals)
    names = [status.value for status in PositionStatus]
    axis = {"tickvals": list(range(len(names))), "ticktext": names, "range": [-0.5, len(names) - 0.5]}
    note = "A bearing comes from one Lighthouse station, and coasting is by the IMU. A lost position lands the drone."
    status = plots.curve("position_status", "status", COLOURS[0], shape="hv")
    plots.add("Status of the position", status, "", note, yaxis=axis, showlegend=False, height=200)


def _innovations(plots: Timeline, signals: Signals) -> None:
    traces = []
    for axis, colour in zip("xyz", COLOURS, strict=False):
        traces += _tested(signals, 1e3 * signals.values[f"innovation_{axis}"], axis, colour, width=1)
    variance = np.max([signals.values[f"variance_{axis}"] for axis in "xyz"], axis=0)
    band = 1e3 * _BAND_SIGMAS * np.sqrt(variance)
    traces += _tested(signals, band, "+3σ", _GREY, dash="dot")
    traces += _tested(signals, -band, "−3σ", _GREY, dash="dot")
    note = "Each pose less the one that the estimator expected. The dotted band is of the least certain axis."
    plots.add("Position innovations", traces, "mm", note, height=300)


def _test_ratios(plots: Timeline, signals: Signals) -> None:
    gate = np.maximum(signals.values["nis"] / GATE, _LEAST_RATIO)
    drift = np.maximum(signals.values["drift"] / DRIFT_LIMIT, _LEAST_RATIO)
    traces = _tested(signals, gate, "gate", COLOURS[0], width=1) + _tested(signals, drift, "drift", COLOURS[1])
    unused = np.where(signals.values["fused"] == 0.0, np.maximum(gate, drift), np.nan)
    marks = {"mode": "markers", "marker": {"color": RED, "size": 4}}
    traces += [trace | marks for trace in _tested(signals, unused, "not used", RED)]
    note = "The χ² of each test over its limit. The gate judges one pose, and the drift test the last half second."
    limit = ZERO_LINE | {"y0": 1, "y1": 1}
    plots.add("Tests of the position", traces, "test ratio", note, shapes=[limit], yaxis={"type": "log"}, height=300)


def _tested(signals: Signals, values: Array, label: str, colour: str, **style: object) -> list[Trace]:
    """A curve through the ticks that have a value, since a fast loop does not get a pose at every tick."""
    has_value = np.isfinite(values)
    if not has_value.any():
        return []
    return [line(*thinned(signals.t[has_value], values[has_value]), label, colour, **style)]
