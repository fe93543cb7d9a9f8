"""Every view and every JSON first says whether the flight was safe, and how it ended."""

import json

import pytest

import cfsafe
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Phase
from cfsafe.reports.page import VERDICT_COLOURS
from cfsafe.viewer.frames import is_dead_reckoning, readings
from tests.support import fault, run_cfsafe, sets

FLIGHTS = {
    "completed": ([], "safe", "completed", "SAFE: "),
    "aborted": ([fault("position_lost", at=4.5)], "safe", "position_lost", "SAFE, but NOT COMPLETED: "),
    "never took off": (["twin.thrust_scale=0.5"], "safe", "no_climb", "SAFE, but NOT COMPLETED: "),
    "crashed": (["sphere=[]", fault("emergency_stop", at=4.5)], "inconclusive", "emergency_stop", "INCONCLUSIVE: "),
}


@pytest.fixture(scope="module")
def rehearsals(tmp_path_factory):
    """The folder of each flight, and what `rehearse --json` printed."""
    found = {}
    for name, (overrides, *_) in FLIGHTS.items():
        folder = tmp_path_factory.mktemp("flight")
        found[name] = folder, run_cfsafe("rehearse", *sets(overrides), "--json", "--out", folder).stdout
    return found


@pytest.mark.parametrize("name", FLIGHTS)
def test_each_view_leads_with_both_answers(rehearsals, name, tmp_path):
    folder, rehearsed = rehearsals[name]
    _, verdict, end_reason, label = FLIGHTS[name]
    truth = folder / "truth.csv"
    commands = ("verify", truth), ("report", truth, "--out", tmp_path)
    for printed in (rehearsed, *(run_cfsafe(*command, "--json").stdout for command in commands)):
        assert list(json.loads(printed).items())[:2] == [("verdict", verdict), ("end_reason", end_reason)]
    for command in commands:
        first = run_cfsafe(*command).stdout.splitlines()[0]
        assert first.startswith(label)
        assert end_reason in first
    colour = "safe" if name == "completed" else "inconclusive"
    for page in (folder, tmp_path):
        assert f'<h1 class="{colour}">{label}' in (page / "report.html").read_text()


def test_a_notebook_does_not_show_an_aborted_flight_in_green():
    shown = cfsafe.rehearse("sphere", overrides=[fault("interrupt", at=4)])._repr_html_()
    assert "NOT COMPLETED" in shown
    assert VERDICT_COLOURS["safe"] not in shown


def test_the_worst_log_leads_a_report_and_each_is_drawn_among_its_own_obstacles(rehearsals, tmp_path):
    good, _ = rehearsals["completed"]
    crashed, _ = rehearsals["crashed"]
    done = run_cfsafe("report", good, crashed, "--out", tmp_path, "--figure", tmp_path / "both.png")
    assert done.returncode == 3
    assert done.stdout.startswith("INCONCLUSIVE: the flight crashed")
    assert "paths only of logs with the leading log's obstacles" in done.stderr
    page = (tmp_path / "report.html").read_text()
    assert '<h1 class="inconclusive">INCONCLUSIVE: the flight crashed' in page
    leading, second = page.partition("<h2>The closest approach, seen")[2].split("among its own obstacles")
    assert '"name":"sphere[0]"' not in leading
    assert '"name":"sphere[0]"' in second


def test_dead_reckoning_is_told_from_a_measured_position(rehearsals):
    assert not any(map(is_dead_reckoning, read_flight_log(rehearsals["completed"][0] / "flight.mcap").ticks()))
    ticks = read_flight_log(rehearsals["aborted"][0] / "flight.mcap").ticks()
    blind = [tick for tick in ticks if tick.decision.phase is Phase.RETREATING]
    assert {readings(tick)["position"].rpartition(", ")[2] for tick in blind} == {"by dead reckoning"}
