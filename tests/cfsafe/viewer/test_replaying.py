"""When a replay that nobody steers ends."""

import threading

import pytest

from cfsafe.flight.log import read_flight_log
from cfsafe.viewer import replaying
from cfsafe.viewer.messages import BrowserLeft, BrowserOpened
from cfsafe.viewer.page import LivePage


@pytest.mark.parametrize("opens", [True, False])
@pytest.mark.usefixtures("lockstep")
def test_it_stays_only_for_a_page_that_has_opened_by_its_end(monkeypatch, rehearsal_folder, opens):
    log = read_flight_log(rehearsal_folder / "flight.mcap")
    page = LivePage(log.scenario, "replay")
    store = replaying._FrameStore(log)
    del store.times[3:], store.pickles[3:]
    monkeypatch.setattr(page, "show", lambda _: opens and page._receive(BrowserOpened()))
    playing = threading.Thread(target=replaying._play, args=(store, page), daemon=True)
    playing.start()
    playing.join(10)
    assert playing.is_alive() == opens
    page._receive(BrowserLeft())
    playing.join(1)
    assert not playing.is_alive()
