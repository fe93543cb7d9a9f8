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
from cfsafe.reports.colours import COLOURS
from cfsafe.reports.differences import changed_settings, differences, labels, shortened
from cfsafe.reports.fleet_plots import add_fleet_plots
from cfsafe.reports.page import HtmlPage
from cfsafe.reports.path_plots import add_path_plots
from cfsafe.reports.signals import Signals, read_signals
from cfsafe.reports.time_plots import add_time_plots

_MAX_EVENTS = 500
_MAX_DIFFERENCE_LENGTH = 60  # characters of a value in the table of differences


def write_flight_page(path: Path, flights: Sequence[VerifiedFlight]) -> None:
    """Writes the report. The first flight leads: the banner, the tables and most plots are of that one."""
    first = flights[0]
    page = HtmlPage(wording.headline(first.verification), wording.tone(first.verification))
    _add_verdict(page, first)
    if len({flight.path for flight in flights}) > 1:
        _add_log_comparison(page, flights)
    else:
        _add_other_verdicts(page, flights)
    signals = read_signals(first.own.log) if first.own else None
    if first.drones:
        _add_fleet(page, first, signals)
    else:
        drawn = [part for flight in flights for part in flight.parts][: len(COLOURS)]
        names = labels(drawn)
        add_path_plots(page, drawn, names, signals)
        add_time_plots(page, drawn, names, signals)
    _add_barrier_table(page, first)
    _add_findings(page, first, has_timing=signals is not None and signals.has_timing)
    if first.own is not None:
        own_logs = [drone.own for drone in first.drones.values() if drone.own] or [first.own]
        _add_events(page, own_logs)
        _add_settings_and_versions(page, own_logs)
    page.write(path)


def _add_verdict(page: HtmlPage, flight: VerifiedFlight) -> None:
    """Adds what the verdict rests on, how the flight ended, and each violation and doubt."""
    result = flight.verification
    page.add("p", f"{flight.path}. {wording.basis(result)}")
    if isinstance(result, FleetVerification) and result.min_separation is not None:
        page.add("p", wording.separation(result))
    outcome = _outcome(flight)
    if outcome is not None:
        _add_outcome(page, outcome)
    for note in wording.notes(result):
        page.add("p", note)


def _add_outcome(page: HtmlPage, outcome: Outcome) -> None:
    ending = f"End of the flight ({outcome.end_reason}): {outcome.detail}."
    if outcome.barrier_share is not None:
        ending += f" A barrier changed the command during {outcome.barrier_share:.0%} of the mission."
    page.add("p", ending)
    if outcome.crash:
        page.add("p", f"Crash: {outcome.crash}.")
    for warning in filter(None, outcome.warnings):
        page.add("p", f"Warning: {warning}.")


def _add_other_verdicts(page: HtmlPage, flights: Sequence[VerifiedFlight]) -> None:
    """Adds a line for each further track of the same log, such as the twin's truth."""
    for flight, name in zip(flights[1:], labels(flights)[1:], strict=True):
        lead = "Also judged" if flight.drones else "Overlaid"
        page.add("p", f"{lead}: {name}. Verdict {flight.verification.verdict}, {wording.gist(flight.verification)}.")


def _add_log_comparison(page: HtmlPage, flights: Sequence[VerifiedFlight]) -> None:
    """Adds a table of several logs' results, and one of the settings in which they differ."""
    rows = []
    for flight, name in zip(flights, labels(flights), strict=True):
        result = flight.verification
        outcome = _outcome(flight)
        share = f"{outcome.barrier_share:.0%}" if outcome and outcome.barrier_share is not None else ""
        least = f"{100 * result.min_clearance:.1f}"
        rows.append((name, result.verdict, result.end_reason or "", least, _mission_time(outcome), share, flight.path))
    page.table(["Log", "Verdict", "Ended", "Least clearance, cm", "Mission, s", "Barrier acted", "File"], rows)

    differing = [
        (key, *(shortened(value, _MAX_DIFFERENCE_LENGTH) for value in values))
        for key, values in differences(flights).items()
    ]
    if differing:
        page.table(["What differs", *(f"Log {number}" for number in range(1, len(flights) + 1))], differing)
    if flights[0].drones:
        page.add("p", "Only the first log is drawn, as it has several drones.")
    elif not all(flight.shares_room_with(flights[0]) for flight in flights):
        page.add("p", "Each log is judged against its own obstacles, and is drawn among those alone.")


def _add_fleet(page: HtmlPage, flight: VerifiedFlight, signals: Signals | None) -> None:
    """Adds the table and the plots of several drones, and the plots over time of the one that came nearest."""
    drones = flight.parts
    _add_drone_table(page, flight)
    add_fleet_plots(page, drones)
    add_path_plots(page, drones, labels(drones), signals)
    name = drones[0].name
    page.add("p", f"The plots below are of {name}, which came nearest to anything. `report --body NAME` shows another.")
    add_time_plots(page, drones[:1], [name], signals)


def _add_drone_table(page: HtmlPage, flight: VerifiedFlight) -> None:
    rows = []
    for name, drone in flight.drones.items():
        result = drone.verification
        outcome = drone.own.log.outcome if drone.own else None
        nearest = min(result.barriers, key=lambda barrier: barrier.min_clearance)
        least = f"{100 * result.min_clearance:.1f}"
        certified = wording.certified(result.certified_clearance, unit="")
        ending = outcome.end_reason if outcome else ""
        rows.append((name, result.verdict, least, nearest.name, certified, ending, _mission_time(outcome)))
    page.table(["Drone", "Verdict", "Least clearance, cm", "To", "Certified, cm", "Ended as", "Mission, s"], rows)


def _add_barrier_table(page: HtmlPage, flight: VerifiedFlight) -> None:
    rows = [
        (
            barrier.name,
            barrier.verdict,
            f"{100 * barrier.min_clearance:.1f}",
            f"{barrier.min_clearance_time:.2f}",
            wording.certified(barrier.certified_clearance, unit=""),
        )
        for barrier in sorted(flight.verification.barriers, key=lambda barrier: barrier.min_clearance)
    ]
    page.add("h2", "Barriers")
    page.table(["Barrier", "Verdict", "Least clearance, cm", "At, s", "Certified, cm"], rows)


def _add_findings(page: HtmlPage, flight: VerifiedFlight, has_timing: bool) -> None:
    """Adds the further checks. That the timing was good is left out if the loop was not timed."""
    rows = [
        (finding.name, "ok" if finding.ok else "note", finding.detail)
        for finding in flight.verification.findings
        if has_timing or not (finding.ok and finding.name == "loop timing")
    ]
    if rows:
        page.add("h2", "Further checks")
        page.table(["Check", "", "Found"], rows)


def _add_events(page: HtmlPage, own_logs: Sequence[OwnLog]) -> None:
    events = [(event, own_log.log.drone) for own_log in own_logs for event in own_log.events]
    if not events:
        return
    events.sort(key=lambda pair: pair[0].t)
    rows = [(f"{event.t:.2f}", f"{drone} {event.name}".strip(), event.detail) for event, drone in events[:_MAX_EVENTS]]
    page.add("h2", "Events" if len(events) <= _MAX_EVENTS else f"The first {_MAX_EVENTS} events")
    page.table(["Time, s", "Event", ""], rows)


def _add_settings_and_versions(page: HtmlPage, own_logs: Sequence[OwnLog]) -> None:
    whole_log = own_logs[0].log
    if whole_log.drone:  # it is only one drone's part
        whole_log = read_flight_log(whole_log.path)
    page.add("h2", "Settings that differ from the defaults")
    page.table(["Setting", "Value", "Default", "Unit"], changed_settings(whole_log.scenario))

    facts = {f"{own_log.log.drone}.vehicle".lstrip("."): own_log.log.scenario.vehicle.name for own_log in own_logs}
    facts |= whole_log.info | {"log format": str(whole_log.version)}
    page.add("h2", "Flown with")
    page.table(["Part", "Version or value"], [(name, value) for name, value in _merge_shared(facts).items() if value])


def _merge_shared(facts: dict[str, str]) -> dict[str, str]:
    """The facts, with the keys DRONE.PART replaced by one key PART wherever all the drones have the same value."""

    def part(key: str) -> str:
        return key.rpartition(".")[2]

    values_by_part: defaultdict[str, set[str]] = defaultdict(set)
    for key, value in facts.items():
        values_by_part[part(key)].add(value)
    shared = {name: values.pop() for name, values in values_by_part.items() if len(values) == 1}
    return {key: value for key, value in facts.items() if part(key) not in shared} | shared


def _outcome(flight: VerifiedFlight) -> Outcome | None:
    """How the whole flight ended. None unless that is known of every drone."""
    drones = flight.drones or {"": flight}
    outcomes = {name: drone.own.log.outcome for name, drone in drones.items() if drone.own and drone.own.log.outcome}
    return joint_outcome(outcomes) if len(outcomes) == len(drones) else None


def _mission_time(outcome: Outcome | None) -> str:
    return f"{outcome.mission_time:.2f}" if outcome and outcome.mission_time is not None else ""
