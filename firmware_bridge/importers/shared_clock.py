"""Notices drones whose times are not on one clock, as when each stamps its rows with its own uptime.

A separation that is judged across such clocks compares places at different moments, and can pass a collision.
"""

from collections.abc import Mapping

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Samples
from cfsafe.firmware_bridge.importers.clocks import UNIX_TIMES
from cfsafe.flight.errors import InputError
from cfsafe.flight.vectors import Array


def require_one_clock(drones: Mapping[str, Samples], may_have_own_clocks: bool) -> None:
    """Raises InputError, with the offsets that the times suggest, unless they agree.

    `may_have_own_clocks` is for times from separate files or columns, and for those that the firmware stamped.
    """
    first, *others = drones.values()
    leads = [_lead(first, other, may_have_own_clocks) for other in others]
    if any(leads):
        name, lead = max(zip(list(drones)[1:], leads, strict=True), key=lambda pair: abs(pair[1]))
        suggested = ",".join(f"{lead:.3f}" for lead in (0.0, *leads))
        raise InputError(
            f"the times of `{name}` run {abs(lead):.3f} s {'ahead of' if lead > 0 else 'behind'} those of"
            f" `{next(iter(drones))}`, so each drone seems to have a clock of its own. Say how far each clock is ahead:"
            f" --clock-offsets={suggested} if their rows began together, or"
            f" --clock-offsets={','.join('0' * len(drones))} if they do share one clock"
        )


def _lead(first: Samples, other: Samples, may_have_own_clocks: bool) -> float:
    """Seconds by which the other's clock seems to be ahead of the first's; 0 if nothing speaks against one clock."""
    early, late = (samples.t[np.isfinite(samples.t)] for samples in (first, other))
    if min(len(early), len(late)) < 2:
        return 0.0
    step = 1.01 * max(float(np.median(np.abs(np.diff(t)))) for t in (early, late))  # drones are polled in turn
    at_start, at_end = float(late.min() - early.min()), float(late.max() - early.max())
    is_shifted = may_have_own_clocks and abs(at_start) > step
    if first.rows is not None and other.rows is not None:
        lead = _lead_by_rows(early, first.rows[np.isfinite(first.t)], late, other.rows[np.isfinite(other.t)], step)
        if lead:
            return lead
        is_shifted |= min(at_start, at_end) > step or max(at_start, at_end) < -step
    is_time_of_day = min(early.min(), late.min()) > UNIX_TIMES[0]
    return at_start if is_shifted and not is_time_of_day else 0.0


def _lead_by_rows(first_t: Array, first_rows: Array, other_t: Array, other_rows: Array, step: float) -> float:
    """Rows that stand together were written together, so their times differ by no more than one drone's turn lasts."""
    places = first_rows.searchsorted(other_rows)
    is_between = (places > 0) & (places < len(first_rows))
    if not is_between.any():
        return 0.0
    lead = float(np.median(other_t[is_between] - first_t[places[is_between] - 1]))
    turns = len(np.unique(places[is_between]))
    turn = float(np.ptp(other_t[is_between])) / max(turns - 1, 1)
    return lead if abs(lead) > max(turn * 1.01, step) else 0.0
