from cfsafe.flight.log import read_flight_log
from cfsafe.viewer.frames import Framer
from cfsafe.viewer.view import TerminalView


def test_a_notebook_gets_plain_lines_with_every_event(rehearsal_folder, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")  # as ipykernel does
    ticks = list(read_flight_log(rehearsal_folder / "flight.mcap").ticks())
    framer = Framer()
    view = TerminalView(False)
    for frame in filter(None, map(framer.add, ticks)):
        view.draw(frame)
    view.close()
    printed = capsys.readouterr().err
    assert "\x1b" not in printed
    assert "cm to sphere[0]" in printed
    assert "position x -1." in printed
    assert printed.count(" s  ") == sum(len(tick.decision.events) for tick in ticks)
