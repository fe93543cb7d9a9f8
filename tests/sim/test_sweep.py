"""Faults crossed with phases, sources and vehicles. The default run flies a sample.

`make test-long` flies all on Lighthouse and on a mocap body, and benchmarks/faults.py all on every source.
"""

import random

import pytest

from tests.sim import sweep
from tests.support import CAMPAIGN


def test_every_kind_meets_every_phase_source_and_vehicle():
    cases = sweep.singles()
    assert len(cases) == len(sweep.ONSETS) * 4 * sum(len(sweep.kinds_for(source)) for source in sweep.SOURCES) >= 2000


@pytest.mark.parametrize("part", [0, pytest.param(1, marks=pytest.mark.long)])
def test_a_sample_of_faults_keeps_the_rules(part):
    cases = [case for case in sweep.singles()[5::97] + sweep.pairs(10) if not case.is_excused]
    for flown in map(sweep.fly, cases[part::2]):
        assert not flown.broken and flown.touchdown < 1.0, flown


@pytest.mark.parametrize("index", [123, 315], ids=["a link lost while spooling", "a reset under one station"])
def test_pairs_that_mislead_the_verifier_or_the_estimate(index):
    flown = sweep.fly(sweep.pairs(sweep.PAIRS)[index])
    assert not flown.broken and flown.verified != "safe"


@pytest.mark.long
@pytest.mark.campaign
def test_every_fault_keeps_the_rules_on_lighthouse_and_a_mocap_body():
    cases = sweep.singles() + sweep.pairs(sweep.PAIRS)
    flights = sweep.fly_all(sweep.fly, [case for case in cases if case.source in ("lighthouse", "mocap")])
    judged = [flown for flown in flights if not flown.case.is_excused and flown.reason != "refused"]
    gentle = sum(flown.touchdown < 1.0 for flown in judged)
    print(f"{len(flights)} cases, {len(judged)} judged, {gentle} of those touched down under 1 m/s")
    assert not [flown for flown in flights if "tells the truth" in flown.broken]  # nothing excuses that
    assert any(flown.verified for flown in flights) and not [flown for flown in flights if flown.verified == "safe"]
    assert not [flown for flown in judged if flown.broken] and gentle >= 0.995 * len(judged)


LOSSES = (
    ("lighthouse", "position_lost"),
    ("lighthouse", "station_lost"),
    ("marker", "position_lost"),
    ("mocap", "position_lost"),
)
HOSTILE = ("ram", "random", "dive", "resonate")


def clearance_when_blind(job):
    kind, seed = job
    kind = HOSTILE[(seed // 4 + seed // 16) % 4] if kind == "hostile" else kind
    chance, (source, loss) = random.Random(f"blind {seed}"), LOSSES[seed % 4]
    fault = {"kind": loss, "at": chance.uniform(*((0.5, 9.5) if kind == "mission" else (3.6, 8.4)))}
    fault |= {"value": chance.choice((1, 2))} if loss == "station_lost" else {}
    case = sweep.Case(seed, source, sweep.VEHICLES[seed // 4 % 4], (fault,))
    return sweep.rehearse_drawn(case.overrides, kind, seed)[1].min_clearance


@pytest.mark.parametrize("count", [4, pytest.param(300, marks=CAMPAIGN)])
@pytest.mark.parametrize(("kind", "share", "deepest"), [("mission", 0.0, 0.0), ("hostile", 0.01, -0.15)])
def test_position_lost_for_good_at_any_moment(kind, share, deepest, count):
    jobs = [(kind, seed) for seed in range(120_000, 120_000 + count)]
    clearances = sweep.fly_all(clearance_when_blind, jobs) if count > 10 else list(map(clearance_when_blind, jobs))
    violations = sum(clearance <= 0 for clearance in clearances)
    print(f"{kind}: {violations} of {count} violate, least clearance {100 * min(clearances):.1f} cm")
    assert violations <= share * count and min(clearances) > deepest
