"""The report of a tuning."""

import math
from pathlib import Path

import msgspec

from cfsafe.reports.page import COLOURS, Page, Trace
from flight.settings.scenario import Scenario
from sim.tuning.search import Tuning
from sim.tuning.statistics import CONFIDENCE


class TuningSummary(msgspec.Struct):
    buffer: float | None  # m; None if nothing is recommended
    settings: list[str]
    scenario: str | None
    report: str
    runs: int
    violations: int
    unfinished: int
    violation_bound: float
    completed: float  # share of the missions
    min_clearance: float  # m
    influences: dict[str, float]
    worst_flight: str  # the command that repeats it
    worst_end_reason: str
    tries: int = 1  # validations, each on seeds of its own; the counts above are of the last
    cause: str = ""  # why nothing is recommended, or why missions do not complete
    advice: str = ""  # what does work then
    remedy: list[str] = []  # the overrides of that advice
    caution: str = ""

    def headline(self) -> str:
        if self.buffer is None:
            return "No safe setting was found, so nothing is recommended"
        return f"Buffer {100 * self.buffer:g} cm" + "".join(f", {text}" for text in self.settings[:-1])

    def evidence(self) -> str:
        told = (
            f"{self.violations} violations and {self.unfinished} crashed or unfinished runs in {self.runs} flights;"
            f" {self.completed:.1%} of missions completed"
        )
        told += f"; least clearance {100 * self.min_clearance:.1f} cm." if math.isfinite(self.min_clearance) else "."
        if self.violation_bound >= 1.0:
            return told
        allowance = f", allowing for {self.tries} tries" * (self.tries > 1)
        return (
            f"{told} At {CONFIDENCE:.0%} confidence (Clopper-Pearson{allowance}) the violation rate is at most"
            f" {self.violation_bound:.3%}. That bound holds for the twin and for the vehicle file's"
            " uncertainty ranges only, not for a real drone."
        )

    def remarks(self) -> list[str]:
        return [f"{text}." for text in (self.cause, self.caution) if text] + [self.advice] * bool(self.advice)


def write_tuning_page(path: Path, summary: TuningSummary, tuning: Tuning, scenario: Scenario) -> None:
    page = Page(summary.headline(), "violated" if summary.buffer is None else "safe")
    for text in (*summary.remarks(), summary.evidence()):
        page.add("p", text)
    if len(tuning.tries) > 1:
        rows = [(f"{100 * buffer:g}", t.runs, t.violations, t.unfinished) for buffer, t in tuning.tries]
        page.table(["Buffer tried, cm", "Fresh flights", "Violations", "Crashed or unfinished"], rows)
    flights = tuning.validation or tuning.searched
    histograms: list[Trace] = []
    for kind, colour in zip(("mission", "ram", "random"), COLOURS, strict=False):
        values = [100 * r.clearance for trial, r in flights if trial.kind == kind and r.clearance is not None]
        histograms.append(
            {
                "type": "histogram",
                "x": values,
                "name": kind,
                "marker": {"color": colour},
                "xbins": {"size": 0.25},
            }
        )
    page.plot("Least true clearance of each flight", histograms, "cm", "flights", barmode="stack")
    if tuning.candidates:
        _comparison(page, tuning)
    if summary.influences:
        names, values = list(summary.influences)[::-1], list(summary.influences.values())[::-1]
        bars = [{"type": "bar", "orientation": "h", "x": values, "y": names}]
        heading = f"What matters most when rammed: {names[-1]}"
        page.plot(heading, bars, "rank correlation with clearance", height=420, showlegend=False)
    page.add("h2", f"The worst flight ({summary.worst_end_reason})")
    page.add("pre", summary.worst_flight)
    page.add("h2", "Uncertainty ranges")
    ranges = msgspec.structs.asdict(scenario.vehicle.uncertainty)
    page.table(["Quantity", "From", "To"], [(name, *ends) for name, ends in ranges.items()])
    page.write(path)


def _comparison(page: Page, tuning: Tuning) -> None:
    for measure, label in (("mission_time", "mission time, s"), ("effort", "effort, m/s")):
        points = [
            {"x": [getattr(c.tally, measure)], "y": [100 * c.tally.min_clearance], "name": c.name}
            | {"mode": "markers", "marker": {"size": 12}}
            for c in tuning.candidates
        ]
        page.plot(f"Clearance against {label.split(',')[0]}, with a 3 cm buffer", points, label, "least, cm")
    rows = [
        (
            c.name,
            c.tally.runs,
            f"{100 * c.tally.min_clearance:.1f}",
            f"{100 * c.room:.1f}",
            f"{c.tally.completed:.0%}",
        )
        for c in tuning.candidates
    ]
    page.table(["Candidate", "Flights", "Least clearance, cm", "Room given away, cm", "Completed"], rows)
