"""How far a recorded position may lie from the true one."""

import numpy as np

from cfsafe.flight.analysis.verification.track import Origin, Track
from cfsafe.flight.vectors import Array

LIGHTHOUSE_ERROR = 0.04  # m; 95 % of the samples of three real flights were within 3.7 cm
_SIGMAS = 2.0  # of the drone's reported standard deviation, which is again 95 %
_SMALL_ERROR = 0.01  # m; stating less than a default of this size needs no remark

# An onboard σ that has grown beyond _SOUND_SIGMA, and beyond twice its usual size, understates the error.
_SOUND_SIGMA = 0.004  # m
_ERROR_PER_EXCESS_SIGMA = 15.0  # real dropouts had 20 cm at a σ of 2 cm

# The error in metres when none is stated, and why, in words that follow the figure.
_BY_ORIGIN = {
    Origin.MOCAP: (0.01, "the default for mocap"),
    Origin.LIGHTHOUSE: (LIGHTHOUSE_ERROR, "the default for Lighthouse"),
    Origin.ONBOARD: (LIGHTHOUSE_ERROR, "the default for the drone's own estimate"),
    Origin.LOCO: (0.1, "the default for Loco positioning"),
    Origin.TWIN: (0.0, "since the twin's path is exact"),
    Origin.UNKNOWN: (0.01, "a default, since the log does not show what measured it; for Lighthouse allow 40 mm"),
}


def position_errors(track: Track, stated: float | None) -> tuple[Array, str]:
    """The largest error of each sample, and where that figure comes from. A stated one is taken as it is."""
    usual, reason = _BY_ORIGIN[track.origin]
    if stated is not None:
        is_optimistic = stated < usual and usual > _SMALL_ERROR
        caution = f", though {1e3 * usual:g} mm is {reason}" if is_optimistic else ""
        return np.full(len(track.t), stated), f"as stated{caution}"
    if track.sigma is None or not (track.sigma > 0).any():
        return np.full(len(track.t), usual), reason

    sigma = np.nan_to_num(np.abs(track.sigma), nan=float(np.nanmax(track.sigma)))
    errors = usual + _SIGMAS * sigma
    reason = f"{1e3 * usual:g} mm, {reason}, plus twice the σ that the drone reported"
    usual_sigma = float(np.percentile(sigma, 10))
    excess = np.maximum(sigma - max(2.0 * usual_sigma, _SOUND_SIGMA), 0.0)
    if track.origin in (Origin.LIGHTHOUSE, Origin.ONBOARD) and excess.any():
        return errors + _ERROR_PER_EXCESS_SIGMA * excess, f"{reason}, and more where that σ had grown"
    return errors, reason
