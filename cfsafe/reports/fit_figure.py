"""A figure of an identified model against the flight to which it was fitted."""

from pathlib import Path

import numpy as np

from cfsafe.flight.analysis.identification.fitting import Fit
from cfsafe.flight.analysis.identification.recording import Recording
from cfsafe.reports.colours import COLOURS
from cfsafe.reports.export import new_figure


def write_fit_figure(path: Path, flight: Recording, fit: Fit) -> None:
    """Writes the figure: tilt and acceleration, measured and fitted, while the drone was airborne."""
    figure = new_figure(10, 9)
    measured = np.hstack([np.degrees(flight.tilt), fit.acceleration])
    fitted = np.hstack([np.degrees(fit.tilt), fit.predicted_acceleration])
    measured[~fit.airborne] = np.nan
    fitted[~fit.airborne] = np.nan
    labels = ("roll, °", "pitch, °", "ax, m/s²", "ay, m/s²", "az, m/s²")
    panels = figure.subplots(len(labels), sharex=True)
    for index, (label, axes) in enumerate(zip(labels, panels, strict=True)):
        axes.plot(flight.t, measured[:, index], color=COLOURS[0], label="measured")
        axes.plot(flight.t, fitted[:, index], "--", color=COLOURS[1], label="fitted")
        axes.set_ylabel(label)
    panels[-1].set_xlabel("time, s")
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path)
