"""An identified model against its data."""

from pathlib import Path

import numpy as np

from cfsafe.flight.analysis.identification.fitting import Fit
from cfsafe.flight.analysis.identification.recording import Recording
from cfsafe.reports.export import new_figure
from cfsafe.reports.page import COLOURS


def write_fit_figure(path: Path, flight: Recording, fit: Fit) -> None:
    figure = new_figure(10, 9)
    measured = np.hstack([np.degrees(flight.tilt), fit.acceleration])
    fitted = np.hstack([np.degrees(fit.tilt), fit.predicted_acceleration])
    measured[~fit.airborne] = fitted[~fit.airborne] = np.nan
    labels = ("roll, °", "pitch, °", "ax, m/s²", "ay, m/s²", "az, m/s²")
    for index, (label, axes) in enumerate(zip(labels, figure.subplots(5, sharex=True), strict=True)):
        axes.plot(flight.t, measured[:, index], color=COLOURS[0], label="measured")
        axes.plot(flight.t, fitted[:, index], "--", color=COLOURS[1], label="fitted")
        axes.set_ylabel(label)
    axes.set_xlabel("time, s")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path)
