"""Seeded flights with faults, and the rules that each must keep."""

import itertools
import multiprocessing
import random
import tempfile
from pathlib import Path
from typing import NamedTuple, get_args
from unittest import mock

import numpy as np

from cfsafe.api.criteria import Criteria
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.handover.report import Way
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.records import Phase
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.flight.settings.twin import FaultKind
from cfsafe.sim.rehearsal import rehearse
from cfsafe.sim.tuning import trials
from cfsafe.sim.tuning.scenes import SOURCES
from tests.support import Ticks

VEHICLES = ("cf21plus", "cf21", "cf21upgrade", "cf21brushless")
# Seconds after the motors first spin, in the default crossing. Braking and the like are met by the second of a pair.
ONSETS = {
    "pre-flight": None,
    "spooling": (0.0, 0.9),
    "proving": (0.9, 2.0),
    "climbing": (2.0, 3.4),
    "mission": (3.4, 6.8),
    "descending": (6.8, 9.5),
}
# Drawn from this range, with either sign where that means something; other kinds take their default.
VALUES = {
    "thrust_scale": (0.6, 1.8),
    "heading_error": (20, 180),
    "mocap_body_yaw": (20, 180),
    "heading_drift": (0.5, 20),
    "position_step": (0.05, 0.5),
    "position_outlier": (0.1, 1.0),
    "packet_loss": (0.1, 0.4),
}
UNSIGNED = ("thrust_scale", "packet_loss")
DURATIONS = {"link_stall": (0.1, 1.0), "loop_stall": (0.1, 0.8), "link_lost": (0.1, 3.0)}
PAIRS = 400
WEAK = 0.92  # of the thrust: with less, the weakest drawn vehicle cannot hold its height on a sagging battery


class Case(NamedTuple):
    seed: int
    source: str
    vehicle: str
    faults: tuple[dict, ...]

    @property
    def is_excused(self):
        """The link is gone for over 0.5 s, or the motors are stopped or too weak."""
        outage = sum(fault["duration"] for fault in self.faults if fault["kind"] in DURATIONS)
        weak = any(fault["kind"] == "thrust_scale" and fault["value"] < WEAK for fault in self.faults)
        return outage > 0.5 or weak or any(fault["kind"] in ("locked", "emergency_stop") for fault in self.faults)

    @property
    def overrides(self):
        tables = ("{" + ", ".join(f"{key}={value!r}" for key, value in fault.items()) + "}" for fault in self.faults)
        return [*SOURCES[self.source], f"vehicle={self.vehicle}", "arena.margin=0", f"fault=[{', '.join(tables)}]"]


class Flown(NamedTuple):
    case: Case
    reason: str
    broken: tuple[str, ...] = ()  # the rules that it broke
    touchdown: float = 0.0
    verified: str = ""  # of a flight that violated or crashed: what `verify` makes of its log


def kinds_for(source):
    others = {"lighthouse": ("mocap",), "onboard": ("mocap", "station")}.get(source, ("station",))
    # No filter runs after `loop_killed`, so it has rules of its own, in benchmarks/loop_killed.py.
    return [kind for kind in get_args(FaultKind) if not kind.startswith((*others, "loop_killed"))]


def draw_fault(kind, onset, chance):
    fault = {"kind": kind}
    if onset is not None:
        fault["at"] = round(chance.uniform(*onset), 3)
    if kind in VALUES:
        sign = 1 if kind in UNSIGNED else chance.choice((1, -1))
        fault["value"] = round(sign * chance.uniform(*VALUES[kind]), 3)
    if kind in DURATIONS or (onset is not None and chance.random() < 0.35):
        fault["duration"] = round(chance.uniform(*DURATIONS.get(kind, (0.1, 2.0))), 3)
    return fault


def singles():
    """Every kind, in every phase, on each source that it applies to, in each vehicle."""
    crossed = [(s, v, k, p) for s in SOURCES for v, k, p in itertools.product(VEHICLES, kinds_for(s), ONSETS)]
    return [
        Case(seed, source, vehicle, (draw_fault(kind, ONSETS[phase], random.Random(f"fault {seed}")),))
        for seed, (source, vehicle, kind, phase) in enumerate(crossed)
    ]


def pairs(count):
    """The second fault follows within three seconds, while the first is being dealt with."""
    cases = []
    for seed in range(10_000, 10_000 + count):
        chance = random.Random(f"fault {seed}")
        source, at = chance.choice(list(SOURCES)), chance.uniform(0.0, 8.0)
        first, second = chance.sample(kinds_for(source), 2)
        faults = draw_fault(first, (at, at), chance), draw_fault(second, (at, at + 3.0), chance)
        cases.append(Case(seed, source, chance.choice(VEHICLES), faults))
    return cases


def rehearse_drawn(overrides, kind, seed):
    """In a twin drawn from the vehicle's whole ranges."""
    scenario, ticks = load_scenario("sphere", overrides), Ticks()
    scenario = with_overrides(scenario, trials.overrides(scenario, trials.draw(kind, seed)))
    return scenario, rehearse(scenario, seed, recorder=ticks), ticks


def fly(case):
    try:
        scenario, flown, ticks = rehearse_drawn(case.overrides, "mission", case.seed)
    except RefusedError:
        return Flown(case, "refused")
    outcome, truth, touchdown = flown.outcome, flown.truth, flown.touchdown_speed or 0.0

    def height_at(t):
        return truth[min(truth[:, 0].searchsorted(t), len(truth) - 1), 3]

    broken = []
    powered = [tick.inputs.t for tick in ticks if tick.decision.command.thrust > 0]
    failsafes = (Phase.BRAKING, Phase.RETREATING, Phase.SINKING)
    began = next((tick.inputs.t for tick in ticks if tick.decision.phase in failsafes), None)
    # After a full disk or a hand-over there are no ticks to judge by.
    is_logged = not flown.log_failure and not any(way in outcome.detail for way in Way)
    if powered and began is not None and is_logged and powered[-1] > began + height_at(began) / 0.5 + 10.0:
        broken.append("ends")
    if truth[-1, 3] > 0.05 or (powered and is_logged and height_at(powered[-1]) > 0.05):
        broken.append("motors cut in the air")
    if touchdown > 1.0 and (outcome.completed or not outcome.crash):
        broken.append("tells the truth")
    if scenario.arena.clearance(truth[:, 0], truth[:, 1:4]).min() < -0.25:
        broken.append("stays near the arena")
    if np.linalg.norm(truth[:, 4:7], axis=1).max() > scenario.mission.speed + 1.0:
        broken.append("keeps near its speed limit")
    went_wrong = flown.min_clearance <= 0 or outcome.crash
    return Flown(
        case, outcome.end_reason, tuple(broken), touchdown, verified(scenario, case.seed) if went_wrong else ""
    )


def verified(scenario, seed):
    """Flies it again, with a log that is told nothing of the twin's contacts, as a real flight's is not."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("cfsafe.sim.rehearsal.with_true_contacts", lambda told, *_: told),
    ):
        truth = rehearse(scenario, seed, Path(folder)).truth
        try:
            logged = examine(Path(folder), Criteria(), Choice())
        except InputError:
            return "unreadable"
    if logged.verification.verdict != "safe":
        return logged.verification.verdict.value
    t, positions = logged.track.t[logged.track.usable], logged.track.positions[logged.track.usable]
    true = np.column_stack([np.interp(t, truth[:, 0], axis) for axis in truth[:, 1:4].T])
    error = np.linalg.norm(positions - true, axis=1).max()
    return (
        "safe, but off by more than stated" if error > logged.verification.assumptions.position_uncertainty else "safe"
    )


def fly_all(function, cases):
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(function, cases, 4)
