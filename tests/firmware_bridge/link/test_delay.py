"""The link's delay, from pings whose round trips are given."""

from types import SimpleNamespace

import pytest

from cfsafe.firmware_bridge.link.delay import RECENT_PINGS, LinkDelay


def delay_after(round_trips):
    pending = iter(round_trips)
    session = SimpleNamespace(round_trips=[], ping=lambda: session.round_trips.append(next(pending)))
    delay = LinkDelay(session, lambda: 0.0)
    for _ in round_trips:
        delay.ping()
    return delay


def test_a_fade_over_most_of_the_first_pings_is_not_taken_for_delay():
    delay = delay_after([0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.012, 0.01, 0.011])
    assert (delay.minimum, delay.typical) == pytest.approx((0.005, 0.006))


def test_a_link_that_slows_down_in_flight_is_followed():
    delay = delay_after([0.01] * 500 + [0.06] * RECENT_PINGS)
    assert (delay.minimum, delay.typical) == pytest.approx((0.005, 0.03))
