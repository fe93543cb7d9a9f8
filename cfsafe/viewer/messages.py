"""The messages between the process that has the ticks and the one that serves the 3D page, besides `ViewFrame`."""

from typing import Literal, NamedTuple

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3
from cfsafe.viewer.frames import ViewFrame

Occasion = Literal["flight", "rehearsal", "replay"]


class PageSetup(NamedTuple):
    """To the page, first of all: what it is to show."""

    scenario: Scenario
    occasion: Occasion
    duration: float  # s, of a replay


class TrailPoint(NamedTuple):
    """A point of a drone's trail."""

    position: Vec3
    is_dead_reckoning: bool


class Jump(NamedTuple):
    """To the page: a replay has moved to another time."""

    trails: dict[str, list[TrailPoint]]  # of each drone, up to that time
    frames: list[ViewFrame]  # of each drone, at that time


class Conclusion(NamedTuple):
    """To the page: whether the flight was safe, and how it ended."""

    text: str
    colour: str


class Serving(NamedTuple):
    """From the page: its server has started."""

    url: str


class BrowserOpened:
    """From the page: a browser shows it."""


class BrowserLeft:
    """From the page: no browser shows it any more."""


class LandRequest:
    """From the page: Land was pressed, which is its one control of a flight."""


class Seek(NamedTuple):
    """From the page: a replay is to play or pause at flight time `t`."""

    t: float
    is_paused: bool
