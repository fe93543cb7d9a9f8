"""The summary and the report of a tuning."""

import math
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.reports.colours import COLOURS, GREEN, RED
from cfsafe.reports.page import HtmlPage
from cfsafe.reports.traces import Trace, band
from cfsafe.sim.tuning.search import Tuning, buffer_of
from cfsafe.sim.tuning.statistics import CONFIDENCE, chance_influence

_MAX_SHOWN_OUTSIDE = 30.0  # cm outside the buffer, to which flights are shown
_JITTER = 0.3  # rows by which a dot is moved up or down at most, so that dots do not hide each other
_LABEL_SPACE = 0.16  # of the x axis, kept free for the buffer's label


class TuningSummary(msgspec.Struct):
    """What a tuning found, as `tune --json` prints it."""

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
        """The recommendation in one line."""
        if self.buffer is None:
            return "No safe setting was found, so nothing is recommended"
        return ", ".join([f"Buffer {100 * self.buffer:g} cm", *self.settings[:-1]])  # the last setting is the buffer

    def evidence(self) -> str:
        """The validation's counts in words, and the bound that follows from them."""
        counts = (
            f"{self.violations} violations and {self.unfinished} crashed or unfinished runs in {self.runs} flights;"
            f" {self.completed:.1%} of missions completed"
        )
        if math.isfinite(self.min_clearance):
            counts += f"; least clearance {100 * self.min_clearance:.1f} cm"
        if self.violation_bound >= 1.0:
            return f"{counts}."
        allowance = f", allowing for {self.tries} tries" if self.tries > 1 else ""
        return (
            f"{counts}. At {CONFIDENCE:.0%} confidence (Clopper-Pearson{allowance}) the violation rate is at most"
            f" {self.violation_bound:.3%}. That bound holds for the twin and for the vehicle file's"
            " uncertainty ranges only, not for a real drone."
        )

    def remarks(self) -> list[str]:
        """The cause, the caution and the advice as sentences, as far as there are any."""
        sentences = [f"{text}." for text in (self.cause, self.caution) if text]
        if self.advice:
            sentences.append(self.advice)
        return sentences


class _DepthMark(NamedTuple):
    """A labelled upright line in the plot of depths."""

    depth: float  # cm
    text: str
    colour: str
    anchor: str  # the side of the label that touches the line


def write_tuning_page(path: Path, summary: TuningSummary, tuning: Tuning, scenario: Scenario) -> None:
    page = HtmlPage(summary.headline(), _tone(summary))
    for text in (*summary.remarks(), summary.evidence()):
        page.add("p", text)
    _add_depths(page, summary, _depths_into_buffer(tuning, scenario.filter.buffer))
    if len(tuning.tries) > 1:
        rows = [(f"{100 * buffer:g}", tally.runs, tally.violations, tally.unfinished) for buffer, tally in tuning.tries]
        page.table(["Buffer tried, cm", "Fresh flights", "Violations", "Crashed or unfinished"], rows)
    if tuning.candidates:
        _add_candidates(page, tuning)
    if summary.influences:
        _add_influences(page, summary.influences, chance_influence(tuning.validation))
    page.add("h2", f"The worst flight ({summary.worst_end_reason})")
    page.add("pre", summary.worst_flight)
    page.add("h2", "Uncertainty ranges")
    ranges = msgspec.structs.asdict(scenario.vehicle.uncertainty)
    page.table(["Quantity", "From", "To"], [(name, *ends) for name, ends in ranges.items()])
    page.write(path)


def _tone(summary: TuningSummary) -> str:
    """The verdict whose colour the banner takes."""
    if summary.buffer is None:
        return "violated"
    return "inconclusive" if summary.cause else "safe"


def _depths_into_buffer(tuning: Tuning, scenario_buffer: float) -> dict[str, list[float]]:
    """How many cm each flight went into the buffer that it flew with, by stage and kind of flight.

    That depth hardly depends on the buffer.
    """
    depths: dict[str, list[float]] = {}
    for stage, flights in (("search", tuning.searched), ("validation", tuning.validation)):
        for trial, result in flights:
            if result.clearance is not None:
                depth = 100 * (buffer_of(trial, scenario_buffer) - result.clearance)
                depths.setdefault(f"{stage}: {trial.kind}", []).append(depth)
    return dict(sorted(depths.items()))


def _add_depths(page: HtmlPage, summary: TuningSummary, groups: dict[str, list[float]]) -> None:
    """Adds the plot that explains the buffer: a dot for each flight's depth, in a row for each group."""
    if not groups:
        return
    depths = [depth for group in groups.values() for depth in group]
    deepest = max(depths)
    marks = [_DepthMark(deepest, f"deepest, {deepest:.1f} cm", RED, anchor="right")]
    if deepest <= 0:
        note = f"None of {len(depths)} flights went into its buffer."
    else:
        note = f"The deepest of {len(depths)} flights went {deepest:.1f} cm into its buffer."
    if summary.buffer is not None:
        buffer = 100 * summary.buffer
        marks.append(_DepthMark(buffer, f"buffer, {buffer:g} cm", GREEN, anchor="left"))
        note += f" The buffer leaves {buffer - deepest:.1f} cm in reserve, as no search finds the worst."
    note += " Each dot is a flight; one beyond the buffer's line would have entered the margin."
    left = max(min(0.0, *depths), -_MAX_SHOWN_OUTSIDE) - 1.0
    right = max(1.0, *(mark.depth for mark in marks))
    page.plot(
        "Why this buffer" if summary.buffer is not None else "How much buffer the flights need",
        [_depth_dots(name, group, row) for row, (name, group) in enumerate(groups.items())],
        "deepest point inside the buffer, cm",
        note=note,
        height=380,
        showlegend=False,
        xaxis={"range": [left, right + _LABEL_SPACE * (right - left)]},
        yaxis={"tickvals": list(range(len(groups))), "ticktext": list(groups), "zeroline": False},
        shapes=[_mark_line(mark) for mark in marks],
        annotations=[_mark_label(mark) for mark in marks],
    )


def _depth_dots(name: str, depths: list[float], row: int) -> Trace:
    heights = row + np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(depths))
    colour = COLOURS[1] if name.startswith("validation") else COLOURS[0]
    return {
        "x": [round(depth, 2) for depth in depths],
        "y": heights.round(2).tolist(),
        "name": name,
        "mode": "markers",
        "marker": {"size": 6, "opacity": 0.6, "color": colour},
    }


def _mark_line(mark: _DepthMark) -> Trace:
    return band(mark.depth, mark.depth, mark.colour) | {"line": {"color": mark.colour, "width": 2}}


def _mark_label(mark: _DepthMark) -> Trace:
    above_the_plot = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    return {"x": mark.depth, "text": mark.text, "font": {"color": mark.colour}, "xanchor": mark.anchor} | above_the_plot


def _add_influences(page: HtmlPage, influences: dict[str, float], chance: float) -> None:
    """Adds a bar for each rank correlation, given strongest first. One within ±`chance` may be no more than that."""
    strongest = next(iter(influences))
    names = list(reversed(influences))  # plotly stacks bars from the bottom
    page.plot(
        f"What matters most when rammed: {strongest if abs(influences[strongest]) > chance else 'nothing stands out'}",
        [{"type": "bar", "orientation": "h", "x": [influences[name] for name in names], "y": names}],
        "rank correlation with clearance",
        note="With this many flights, a bar that ends in the grey band may be chance.",
        height=420,
        showlegend=False,
        shapes=[band(-chance, chance, "#e8e8e8") | {"layer": "below"}],
    )


def _add_candidates(page: HtmlPage, tuning: Tuning) -> None:
    """Adds the plots and the table that compare the settings that were tried."""
    for field, quantity, unit in (("mission_time", "mission time", "s"), ("effort", "effort", "m/s")):
        points = [
            {
                "x": [getattr(candidate.tally, field)],
                "y": [100 * candidate.tally.min_clearance],
                "name": candidate.name,
                "mode": "markers",
                "marker": {"size": 12},
            }
            for candidate in tuning.candidates
        ]
        page.plot(f"Clearance against {quantity}, with a 3 cm buffer", points, f"{quantity}, {unit}", "least, cm")
    rows = [
        (
            candidate.name,
            candidate.tally.runs,
            f"{100 * candidate.tally.min_clearance:.1f}",
            f"{100 * candidate.room:.1f}",
            f"{candidate.tally.completed:.0%}",
        )
        for candidate in tuning.candidates
    ]
    page.table(["Candidate", "Flights", "Least clearance, cm", "Room given away, cm", "Completed"], rows)
