"""Recorded inputs in which the onboard track pulls the estimate far, and must be kept or given up.

The logs in `recordings/` are twin flights, cut soon after that moment. Each carries its scenario. Their causes lie in
the noise of one flight, so they are replayed and not flown again.
"""

from pathlib import Path

import pytest

from cfsafe.flight.controller import Controller
from cfsafe.flight.log import read_flight_log

RECORDINGS = Path(__file__).parent / "recordings"


def events_in_a_replay(name):
    """The names of the events that today's controller raises, if the drone was sent the recorded commands."""
    log = read_flight_log(RECORDINGS / f"{name}.mcap")
    controller = Controller(log.scenario)
    names = set()
    for tick in log.ticks():
        names.update(event.name for event in controller.step(tick.inputs).events)
        controller.assume_sent(tick.decision)
    return names


def test_a_sound_track_is_kept_through_hard_manoeuvres():
    assert events_in_a_replay("hard-manoeuvres") == {"phase"}


@pytest.mark.parametrize("name", ["frozen-before-lift-off", "frozen-and-bouncing"])
def test_a_feed_that_freezes_before_take_off_is_given_up_in_time(name):
    """Each log ends 2 s after the feed froze."""
    assert "position_lost" in events_in_a_replay(name)
