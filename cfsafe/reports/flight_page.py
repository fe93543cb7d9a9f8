"""The report of one flight, with others overlaid if given."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.analysis.verification.own_log import OwnLog
from cfsafe.flight.analysis.verification.separation import FleetVerification
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Outcome
from cfsafe.flight.supervisor.coordinator import joint_outcome
from cfsafe.reports import wording
from cfsafe.reports.differences import changed_settings, differences, labels, shortened
from cfsafe.reports.fleet_plots import add_drone_table, add_fleet_plots
from cfsafe.reports.page import COLOURS, HtmlPage
from cfsafe.reports.path_plots import add_path_plots
from cfsafe.reports.signals import Signals, read_signals
from cfsafe.reports.time_plots import add_time_plots

_MOST_EVENTS = 500


def write_flight_page(path: Path, flights: Sequence[VerifiedFlight]) -> None:
    """The first flight leads: the banner, the tables and most plots are of that one."""
    result, own, names = flights[0].verification, flights[0].own, labels(flights)
    page = HtmlPage(wording.headline(result), wording.tone(result))
    _verdict(page, flights[0])
    _overlaid(page, flights, names)
    signals = read_signals(own.log) if own else None
    if flights[0].drones:
        _several(page, flights[0], signals)
    else:
        drawn = [part for flight in flights for part in flight.parts][: len(COLOURS)]
        add_path_plots(page, drawn, labels(drawn), signals)
        add_time_plots(page, drawn, labels(drawn), signals)
    _results(page, flights[0], has_timing=signals is not None and signals.has_timing)
    if own is not None:
        _records(page, [part.own for part in flights[0].drones.values() if part.own] or [own])
    page.write(path)


def _several(page: HtmlPage, flight: VerifiedFlight, signals: Signals | None) -> None:
    parts = flight.parts
    add_drone_table(page, flight)
    add_fleet_plots(page, parts)
    add_path_plots(page, parts, labels(parts), signals)
    name = parts[0].name
    page.add("p", f"The plots below are of {name}, which came nearest to anything. `report --body NAME` shows another.")
    add_time_plots(page, parts[:1], [name], signals)


def _verdict(page: HtmlPage, flight: VerifiedFlight) -> None:
    page.add("p", f"{flight.path}. {wording.basis(flight.verification)}")
    if isinstance(flight.verification, FleetVerification) and flight.verification.min_separation is not None:
        page.add("p", wording.separation(flight.verification))
    if (outcome := _outcome_of(flight)) is not None:
        _outcome(page, outcome)
    for note in wording.notes(flight.verification):
        page.add("p", note)


def _outcome_of(flight: VerifiedFlight) -> Outcome | None:
    parts = flight.drones or {"": flight}
    outcomes = {name: part.own.log.outcome for name, part in parts.items() if part.own and part.own.log.outcome}
    return joint_outcome(outcomes) if len(outcomes) == len(parts) else None


def _outcome(page: HtmlPage, outcome: Outcome) -> None:
    ending = f"End of the flight ({outcome.end_reason}): {outcome.detail}."
    if outcome.barrier_share is not None:
        ending += f" A barrier changed the command during {outcome.barrier_share:.0%} of the mission."
    page.add("p", ending)
    for label, text in (("Crash", outcome.crash), *(("Warning", warning) for warning in outcome.warnings)):
        if text:
            page.add("p", f"{label}: {text}.")


def _overlaid(page: HtmlPage, flights: Sequence[VerifiedFlight], names: list[str]) -> None:
    if len({flight.path for flight in flights}) == 1:
        for other, name in zip(flights[1:], names[1:], strict=True):
            lead, result = "Also judged" if other.drones else "Overlaid", other.verification
            page.add("p", f"{lead}: {name}. Verdict {result.verdict}, {wording.gist(result)}.")
        return
    rows = []
    for flight, name in zip(flights, names, strict=True):
        result, outcome = flight.verification, _outcome_of(flight)
        time = f"{outcome.mission_time:.2f}" if outcome and outcome.mission_time is not None else ""
        share = f"{outcome.barrier_share:.0%}" if outcome and outcome.barrier_share is not None else ""
        rows.append(
            (
                name,
                result.verdict,
                result.end_reason or "",
                f"{100 * result.min_clearance:.1f}",
                time,
                share,
                flight.path,
            )
        )
    page.table(["Log", "Verdict", "Ended", "Least clearance, cm", "Mission, s", "Barrier acted", "File"], rows)
    if table := differences(flights):
        header = ["What differs", *(f"Log {number}" for number in range(1, len(flights) + 1))]
        page.table(header, [(key, *(shortened(value, 60) for value in values)) for key, values in table.items()])
    if flights[0].drones:
        page.add("p", "Only the first log is drawn, as it has several drones.")
    elif not all(flight.shares_room_with(flights[0]) for flight in flights):
        page.add("p", "Each log is judged against its own obstacles, and is drawn among those alone.")


def _results(page: HtmlPage, flight: VerifiedFlight, has_timing: bool) -> None:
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


def _records(page: HtmlPage, owns: Sequence[OwnLog]) -> None:
    events = sorted(
        ((e, f"{own.log.drone} {e.name}".strip()) for own in owns for e in own.events), key=lambda e: e[0].t
    )
    if events:
        page.add("h2", "Events" if len(events) <= _MOST_EVENTS else f"The first {_MOST_EVENTS} events")
        page.table(["Time, s", "Event", ""], [(f"{e.t:.2f}", name, e.detail) for e, name in events[:_MOST_EVENTS]])
    log = read_flight_log(owns[0].log.path) if owns[0].log.drone else owns[0].log
    page.add("h2", "Settings that differ from the defaults")
    page.table(["Setting", "Value", "Default", "Unit"], changed_settings(log.scenario))
    page.add("h2", "Flown with")
    facts = {f"{own.log.drone}.vehicle".lstrip("."): own.log.scenario.vehicle.name for own in owns}
    facts |= log.info | {"log format": str(log.version)}
    page.table(["Part", "Version or value"], [(name, value) for name, value in _once_if_shared(facts).items() if value])


def _once_if_shared(facts: dict[str, str]) -> dict[str, str]:
    """A key that begins with a drone's name loses it, if all the drones have the same value."""
    values = defaultdict[str, set[str]](set)
    for key, value in facts.items():
        values[key.rpartition(".")[2]].add(value)
    shared = {part: found.pop() for part, found in values.items() if len(found) == 1}
    return {key: value for key, value in facts.items() if key.rpartition(".")[2] not in shared} | shared
