"""The report of one flight, with others overlaid if given."""

from collections.abc import Sequence
from pathlib import Path

from cfsafe import wording
from cfsafe.reports.differences import changed_settings, differences, labels, shortened
from cfsafe.reports.page import Page
from cfsafe.reports.path_plots import add_path_plots
from cfsafe.reports.signals import read_signals
from cfsafe.reports.time_plots import add_time_plots
from cfsafe.verification import Examined
from flight.analysis.verification.own_log import OwnLog
from flight.records import Outcome

_MOST_EVENTS = 500


def write_flight_page(path: Path, flights: Sequence[Examined]) -> None:
    result, own, names = flights[0].verification, flights[0].own, labels(flights)
    page = Page(f"{result.verdict.upper()}: {wording.headline(result)}", result.verdict)
    _verdict(page, flights[0])
    _overlaid(page, flights, names)
    signals = read_signals(own.log) if own else None
    add_path_plots(page, flights, names, signals)
    add_time_plots(page, flights, names, signals)
    _results(page, flights[0], has_timing=signals is not None and signals.has_timing)
    if own is not None:
        _records(page, own)
    page.write(path)


def _verdict(page: Page, flight: Examined) -> None:
    page.add("p", f"{flight.path}. {wording.basis(flight.verification)}")
    if flight.own is not None and flight.own.log.outcome is not None:
        _outcome(page, flight.own.log.outcome)
    for note in wording.notes(flight.verification):
        page.add("p", note)


def _outcome(page: Page, outcome: Outcome) -> None:
    ending = f"End of the flight ({outcome.end_reason}): {outcome.detail}."
    if outcome.barrier_share is not None:
        ending += f" A barrier changed the command during {outcome.barrier_share:.0%} of the mission."
    page.add("p", ending)
    for label, text in (("Crash", outcome.crash), *(("Warning", warning) for warning in outcome.warnings)):
        if text:
            page.add("p", f"{label}: {text}.")


def _overlaid(page: Page, flights: Sequence[Examined], names: list[str]) -> None:
    if len({flight.path for flight in flights}) == 1:
        for other, name in zip(flights[1:], names[1:], strict=True):
            page.add(
                "p", f"Overlaid: {name}. Verdict {other.verification.verdict}, {wording.headline(other.verification)}."
            )
        return
    rows = []
    for flight, name in zip(flights, names, strict=True):
        result, outcome = flight.verification, flight.own.log.outcome if flight.own else None
        time = f"{outcome.mission_time:.2f}" if outcome and outcome.mission_time is not None else ""
        share = f"{outcome.barrier_share:.0%}" if outcome and outcome.barrier_share is not None else ""
        rows.append((name, result.verdict, f"{100 * result.min_clearance:.1f}", time, share, flight.path))
    page.table(["Log", "Verdict", "Least clearance, cm", "Mission, s", "Barrier acted", "File"], rows)
    if table := differences(flights):
        header = ["What differs", *(f"Log {number}" for number in range(1, len(flights) + 1))]
        page.table(header, [(key, *(shortened(value, 60) for value in values)) for key, values in table.items()])
    if any(flight.barriers.keys() != flights[0].barriers.keys() for flight in flights) or any(
        key.split(".")[0] in flights[0].barriers for key in table
    ):
        page.add("p", "Each log is judged against its own obstacles. Only the first log's are drawn.")


def _results(page: Page, flight: Examined, has_timing: bool) -> None:
    page.add("h2", "Barriers")
    rows = [
        (
            b.name,
            b.verdict,
            f"{100 * b.min_clearance:.1f}",
            f"{b.min_clearance_time:.2f}",
            wording.certified(b.certified_clearance, ""),
        )
        for b in sorted(flight.verification.barriers, key=lambda barrier: barrier.min_clearance)
    ]
    page.table(["Barrier", "Verdict", "Least clearance, cm", "At, s", "Certified, cm"], rows)
    if findings := [f for f in flight.verification.findings if has_timing or not f.ok or f.name != "loop timing"]:
        page.add("h2", "Further checks")
        page.table(["Check", "", "Found"], [(f.name, "ok" if f.ok else "note", f.detail) for f in findings])


def _records(page: Page, own: OwnLog) -> None:
    if own.events:
        page.add("h2", "Events" if len(own.events) <= _MOST_EVENTS else f"The first {_MOST_EVENTS} events")
        page.table(["Time, s", "Event", ""], [(f"{e.t:.2f}", e.name, e.detail) for e in own.events[:_MOST_EVENTS]])
    page.add("h2", "Settings that differ from the defaults")
    page.table(["Setting", "Value", "Default", "Unit"], changed_settings(own.log.scenario))
    page.add("h2", "Flown with")
    facts = {"vehicle": own.log.scenario.vehicle.name} | own.log.info | {"log format": str(own.log.version)}
    page.table(["Part", "Version or value"], [(name, value) for name, value in facts.items() if value])
