"""When a replay that nobody steers ends."""

import threading

import pytest

from cfsafe.flight.log import read_flight_log
from cfsafe.viewer import replaying
from cfsafe.viewer.page import BrowserLeft, BrowserOpened, Page


@pytest.mark.parametrize("opens", [True, False])
@pytest.mark.usefixtures("lockstep")
def test_it_stays_only_for_a_page_that_has_opened_by_its_end(monkeypatch, rehearsal_folder, opens):
    log = read_flight_log(rehearsal_folder / "flight.mcap")
    page, film = Page(log.scenario, "replay"), replaying._FrameStore(log)
    del film.times[3:], film.frames[3:]
    monkeypatch.setattr(page, "show", lambda _: opens and page._receive(BrowserOpened()))
    playing = threading.Thread(target=replaying._play, args=(film, page), daemon=True)
    playing.start()
    playing.join(10)
    assert playing.is_alive() == opens
    page._receive(BrowserLeft())
    playing.join(1)
    assert not playing.is_alive()
