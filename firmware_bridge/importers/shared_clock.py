"""Notices drones whose times are not on one clock, as when each stamps its rows with its own uptime.

A separation that is judged across such clocks compares places at different moments, and can pass a collision.
"""

from collections.abc import Mapping

import numpy as np

from cfsafe.firmware_bridge.importers.candidate import Samples
from cfsafe.firmware_bridge.importers.clocks import EARLIEST_UNIX_TIME
from cfsafe.flight.errors import InputError
from cfsafe.flight.vectors import Array

_JITTER = 1.01  # factor by which a period may be overrun


def require_one_clock(drones: Mapping[str, Samples], may_have_own_clocks: bool) -> None:
    """Raises InputError, with the offsets that the times suggest, unless they agree.

    `may_have_own_clocks` is for times from separate files or columns, and for those that the firmware stamped.
    """
    first, *others = drones.values()
    leads = [_lead(first, other, may_have_own_clocks) for other in others]
    if any(leads):
        first_name, *other_names = drones
        lead = max(leads, key=abs)
        name = other_names[leads.index(lead)]
        suggested = ",".join(f"{lead:.3f}" for lead in (0.0, *leads))
        raise InputError(
            f"the times of `{name}` run {abs(lead):.3f} s {'ahead of' if lead > 0 else 'behind'} those of"
            f" `{first_name}`, so each drone seems to have a clock of its own. Say how far each clock is ahead:"
            f" --clock-offsets={suggested} if their rows began together, or"
            f" --clock-offsets={','.join('0' * len(drones))} if they do share one clock"
        )


def _lead(first: Samples, other: Samples, may_have_own_clocks: bool) -> float:
    """Seconds by which the other's clock seems to be ahead of the first's; 0 if nothing speaks against one clock."""
    first_timed = np.isfinite(first.t)
    other_timed = np.isfinite(other.t)
    first_t = first.t[first_timed]
    other_t = other.t[other_timed]
    if min(len(first_t), len(other_t)) < 2:
        return 0.0
    # Drones are polled in turn, so their times may differ by a period.
    period = _JITTER * max(float(np.median(np.abs(np.diff(t)))) for t in (first_t, other_t))
    lead_at_start = float(other_t.min() - first_t.min())
    lead_at_end = float(other_t.max() - first_t.max())
    is_shifted = may_have_own_clocks and abs(lead_at_start) > period
    if first.rows is not None and other.rows is not None:
        if lead := _lead_by_rows(first_t, first.rows[first_timed], other_t, other.rows[other_timed], period):
            return lead
        is_shifted |= min(lead_at_start, lead_at_end) > period or max(lead_at_start, lead_at_end) < -period
    is_time_of_day = min(first_t.min(), other_t.min()) > EARLIEST_UNIX_TIME
    return lead_at_start if is_shifted and not is_time_of_day else 0.0


def _lead_by_rows(first_t: Array, first_rows: Array, other_t: Array, other_rows: Array, period: float) -> float:
    """The lead that a table of both drones shows, or 0.

    Rows that stand together were written together, so their times differ by no more than one drone's turn lasts.
    """
    following = first_rows.searchsorted(other_rows)  # the first drone's sample after each of the other's
    is_between = (following > 0) & (following < len(first_rows))
    if not is_between.any():
        return 0.0
    lead = float(np.median(other_t[is_between] - first_t[following[is_between] - 1]))
    turns = len(np.unique(following[is_between]))
    turn_time = float(np.ptp(other_t[is_between])) / max(turns - 1, 1)
    return lead if abs(lead) > max(_JITTER * turn_time, period) else 0.0
