"""The report of a tuning."""

import math
from pathlib import Path

import msgspec
import numpy as np

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.page import COLOURS, GREEN, RED, HtmlPage, Trace
from cfsafe.reports.timeline import band
from cfsafe.sim.tuning.search import Tuning, buffer_of
from cfsafe.sim.tuning.statistics import CONFIDENCE, chance_influence

_FURTHEST = 30.0  # cm outside the buffer, to which flights are shown
_ABOVE = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}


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
        allowance = f", allowing for {self.tries} tries" if self.tries > 1 else ""
        return (
            f"{told} At {CONFIDENCE:.0%} confidence (Clopper-Pearson{allowance}) the violation rate is at most"
            f" {self.violation_bound:.3%}. That bound holds for the twin and for the vehicle file's"
            " uncertainty ranges only, not for a real drone."
        )

    def remarks(self) -> list[str]:
        return [f"{text}." for text in (self.cause, self.caution) if text] + ([self.advice] if self.advice else [])


def write_tuning_page(path: Path, summary: TuningSummary, tuning: Tuning, scenario: Scenario) -> None:
    tone = "violated" if summary.buffer is None else "inconclusive" if summary.cause else "safe"
    page = HtmlPage(summary.headline(), tone)
    for text in (*summary.remarks(), summary.evidence()):
        page.add("p", text)
    _why(page, summary, tuning, scenario.filter.buffer)
    if len(tuning.tries) > 1:
        rows = [(f"{100 * buffer:g}", t.runs, t.violations, t.unfinished) for buffer, t in tuning.tries]
        page.table(["Buffer tried, cm", "Fresh flights", "Violations", "Crashed or unfinished"], rows)
    if tuning.candidates:
        _comparison(page, tuning)
    if summary.influences:
        _influences(page, summary.influences, chance_influence(tuning.validation))
    page.add("h2", f"The worst flight ({summary.worst_end_reason})")
    page.add("pre", summary.worst_flight)
    page.add("h2", "Uncertainty ranges")
    ranges = msgspec.structs.asdict(scenario.vehicle.uncertainty)
    page.table(["Quantity", "From", "To"], [(name, *ends) for name, ends in ranges.items()])
    page.write(path)


def _why(page: HtmlPage, summary: TuningSummary, tuning: Tuning, own_buffer: float) -> None:
    """How deep each flight went into the buffer that it flew with. That depth hardly depends on the buffer."""
    groups = {"search": tuning.searched, "validation": tuning.validation}
    rows = [
        (f"{group}: {trial.kind}", 100 * (buffer_of(trial, own_buffer) - result.clearance))
        for group, flights in groups.items()
        for trial, result in flights
        if result.clearance is not None
    ]
    if not rows:
        return
    names, dots = sorted({name for name, _ in rows}), list[Trace]()
    for index, name in enumerate(names):
        depths = [round(depth, 2) for own, depth in rows if own == name]
        heights = index + np.random.default_rng(0).uniform(-0.3, 0.3, len(depths))
        marker = {"size": 6, "opacity": 0.6, "color": COLOURS[name.startswith("validation")]}
        dots.append({"x": depths, "y": heights.round(2).tolist(), "name": name, "mode": "markers", "marker": marker})
    deepest = max(depth for _, depth in rows)
    limits = {f"deepest, {deepest:.1f} cm": (deepest, RED, "right")}
    note = f"The deepest of {len(rows)} flights went {deepest:.1f} cm into its buffer."
    if deepest <= 0:
        note = f"None of {len(rows)} flights went into its buffer."
    if summary.buffer is not None:
        limits[f"buffer, {100 * summary.buffer:g} cm"] = 100 * summary.buffer, GREEN, "left"
        note += f" The buffer leaves {100 * summary.buffer - deepest:.1f} cm in reserve, as no search finds the worst."
    note += " Each dot is a flight; one beyond the buffer's line would have entered the margin."
    left = max(min(0.0, *(depth for _, depth in rows)), -_FURTHEST) - 1.0
    right = max(deepest, 100 * (summary.buffer or 0.0), 1.0)
    page.plot(
        "Why this buffer" if summary.buffer is not None else "How much buffer the flights need",
        dots,
        "deepest point inside the buffer, cm",
        note=note,
        height=380,
        showlegend=False,
        xaxis={"range": [left, right + 0.16 * (right - left)]},  # with room for the buffer's label
        yaxis={"tickvals": list(range(len(names))), "ticktext": names, "zeroline": False},
        shapes=[band(x, x, colour) | {"line": {"color": colour, "width": 2}} for x, colour, _ in limits.values()],
        annotations=[
            {"x": x, "text": text, "font": {"color": colour}, "xanchor": side} | _ABOVE
            for text, (x, colour, side) in limits.items()
        ],
    )


def _influences(page: HtmlPage, influences: dict[str, float], chance: float) -> None:
    names, values = list(influences)[::-1], list(influences.values())[::-1]
    page.plot(
        f"What matters most when rammed: {names[-1] if abs(values[-1]) > chance else 'nothing stands out'}",
        [{"type": "bar", "orientation": "h", "x": values, "y": names}],
        "rank correlation with clearance",
        note="With this many flights, a bar that ends in the grey band may be chance.",
        height=420,
        showlegend=False,
        shapes=[band(-chance, chance, "#e8e8e8") | {"layer": "below"}],
    )


def _comparison(page: HtmlPage, tuning: Tuning) -> None:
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
