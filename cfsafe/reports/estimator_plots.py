"""The report's plots of the estimator's tests, which show why a position was refused or given up."""

import numpy as np

from cfsafe.flight.estimation.sources import DRIFT_LIMIT, GATE
from cfsafe.flight.vectors import Array
from cfsafe.reports.colours import COLOURS, GREY, RED
from cfsafe.reports.series import thinned
from cfsafe.reports.signals import POSITION_STATUSES, Signals
from cfsafe.reports.timeline import Timeline
from cfsafe.reports.traces import Trace, limit_line, line, markers

_BAND_SIGMAS = 3.0
_MIN_TEST_RATIO = 1e-3  # a logarithmic axis cannot show 0


def add_estimator_plots(timeline: Timeline, signals: Signals) -> None:
    """Adds the innovations, their test ratios and the position's status. Logs before format 4 have none of them."""
    _add_innovations(timeline, signals)
    _add_test_ratios(timeline, signals)
    _add_status(timeline)


def _add_innovations(timeline: Timeline, signals: Signals) -> None:
    traces = []
    for axis, colour in zip("xyz", COLOURS, strict=False):
        traces += _sparse_curve(signals, 1e3 * signals.values[f"innovation_{axis}"], axis, colour, width=1)
    variance = np.max([signals.values[f"variance_{axis}"] for axis in "xyz"], axis=0)
    band = 1e3 * _BAND_SIGMAS * np.sqrt(variance)
    traces += _sparse_curve(signals, band, "+3σ", GREY, dash="dot")
    traces += _sparse_curve(signals, -band, "−3σ", GREY, dash="dot")
    note = "Each pose less the one that the estimator expected. The dotted band is of the least certain axis."
    timeline.add("Position innovations", traces, "mm", note, height=300)


def _add_test_ratios(timeline: Timeline, signals: Signals) -> None:
    gate = np.maximum(signals.values["nis"] / GATE, _MIN_TEST_RATIO)
    drift = np.maximum(signals.values["drift"] / DRIFT_LIMIT, _MIN_TEST_RATIO)
    unused = np.where(signals.values["fused"] == 0.0, np.maximum(gate, drift), np.nan)
    traces = _sparse_curve(signals, gate, "gate", COLOURS[0], width=1)
    traces += _sparse_curve(signals, drift, "drift", COLOURS[1])
    traces += [trace | markers(RED, size=4) for trace in _sparse_curve(signals, unused, "not used", RED)]
    note = "The χ² of each test over its limit. The gate judges one pose, and the drift test the last half second."
    timeline.add(
        "Tests of the position", traces, "test ratio", note, shapes=[limit_line(1)], yaxis={"type": "log"}, height=300
    )


def _add_status(timeline: Timeline) -> None:
    names = [status.value for status in POSITION_STATUSES]
    axis = {"tickvals": list(range(len(names))), "ticktext": names, "range": [-0.5, len(names) - 0.5]}
    note = "A bearing comes from one Lighthouse station, and coasting is by the IMU. A lost position lands the drone."
    steps = timeline.curve("position_status", "status", COLOURS[0], shape="hv")
    timeline.add("Status of the position", steps, unit="", note=note, yaxis=axis, showlegend=False, height=200)


def _sparse_curve(signals: Signals, values: Array, label: str, colour: str, **style: object) -> list[Trace]:
    """A curve through the ticks that have a value, since a fast loop does not get a pose at every tick."""
    has_value = np.isfinite(values)
    if not has_value.any():
        return []
    return [line(*thinned(signals.t[has_value], values[has_value]), label, colour, **style)]
