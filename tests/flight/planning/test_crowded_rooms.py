"""Rooms with so many obstacles that the roadmap is built by neighbourhood, and searched over several ticks."""

import math

import numpy as np
import pytest

import cfsafe
from cfsafe.flight.analysis.replay import replay
from cfsafe.flight.planning import free_space, roadmap
from cfsafe.flight.planning.free_space import FreeSpace
from cfsafe.flight.planning.roadmap import GraphPartition, Roadmap
from cfsafe.flight.planning.search import RoadmapSearch
from cfsafe.flight.vectors import ZERO
from tests.flight.planning.test_navigator import navigate

START, GOAL = (-4.5, 0.0, 1.0), (4.5, 0.0, 1.0)


def crowded(each=12, wall=()):
    chance = np.random.default_rng(0)
    spheres, boxes, posts, bars = chance.uniform((-3.5, -3.5, 0.3), (3.5, 3.5, 2.2), (4, each, 3)).tolist()
    room = {"arena.min": [-5, -5, 0], "arena.max": [5, 5, 2.5], "position.source": "mocap"}
    return cfsafe.load_scenario(
        "sphere",
        room
        | {"mission.start": [*START[:2], 0], "mission.waypoints": [START, GOAL]}
        | {"sphere": [{"center": at, "radius": 0.2} for at in spheres]}
        | {"box": [*({"center": at, "size": [0.3, 0.5, 0.4], "yaw_deg": 50 * at[0]} for at in boxes), *wall]}
        | {"cylinder": [{"center": at[:2], "radius": 0.1} for at in posts]}
        | {"capsule": [{"start": at, "end": np.add(at, 0.3).tolist(), "radius": 0.05} for at in bars]},
    )


def space_of(scenario):
    return FreeSpace(scenario.obstacles, scenario.arena, 0.03)


def answer(graph):
    way, ticks = RoadmapSearch(graph), 0
    way.look(GOAL, 0.05)
    while way.is_undecided:
        way.work(START, ZERO)
        ticks += 1
    return way.via, ticks


def test_leaving_out_far_obstacles_and_searching_in_pieces_changes_no_answer(monkeypatch):
    scenario, points = crowded(), np.random.default_rng(1).uniform((-4, -4, 0.5), (4, 4, 2.3), (25, 3)).tolist()

    def spots(space):
        return [(space.landing_spot(tuple(at), 0.1), space.nearest_free(tuple(at), 0.3, ZERO)) for at in points]

    monkeypatch.setattr(roadmap, "_MAX_PARTITION", 500)
    graph = Roadmap(space_of(scenario))
    (via, ticks), found = answer(graph), spots(graph.space)
    monkeypatch.setattr(roadmap, "_MAX_PARTITION", 10**6)
    monkeypatch.setattr(free_space, "_CROWDED_ABOVE", 10**6)
    whole = Roadmap(space_of(scenario))
    assert len(graph.partitions) > 4 and ticks > 10 and answer(whole)[1] == 1 and found == spots(whole.space)
    assert via.remaining == pytest.approx(answer(whole)[0].remaining, rel=1e-3) and via.remaining > 9


def test_a_tick_searches_one_district_or_tests_a_few_lines(monkeypatch):
    graph, work = Roadmap(space_of(crowded(50))), []
    spread, passing = GraphPartition.relax, FreeSpace.passing_distances
    monkeypatch.setattr(GraphPartition, "relax", lambda own, *rest: work.append(own.edges.nnz) or spread(own, *rest))
    monkeypatch.setattr(FreeSpace, "passing_distances", lambda *a: work.append((done := passing(*a)).size) or done)
    way = RoadmapSearch(graph)
    way.look(GOAL, 0.0)
    while way.is_undecided:
        work.clear()
        way.work(START, ZERO)
        assert len(work) <= 1 and sum(work) < 60_000
    assert way.via is not None


def test_a_long_way_round_is_no_stall_though_it_is_found_late():
    wall = {"center": [4, -1, 1.25], "size": [0.1, 10, 2.5]}  # the only gap is 4 m to the side
    _, path = navigate(crowded(wall=[wall]), (3.7, 0.0, 1.0), GOAL, seconds=40)
    assert math.dist(path[-1], GOAL) < 0.05 and path[:, 1].max() > 4


@pytest.mark.long
def test_such_a_flight_is_replayed_exactly(tmp_path):
    flown = cfsafe.rehearse(crowded(30), folder=tmp_path)
    assert flown.outcome.completed and flown.min_clearance > 0 and replay(tmp_path / "flight.mcap").differing_ticks == 0
