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


def crowded(count=12, wall=()):
    """A room with so many obstacles of each of four kinds, and the boxes of `wall`."""
    rng = np.random.default_rng(0)
    spheres, boxes, posts, bars = rng.uniform((-3.5, -3.5, 0.3), (3.5, 3.5, 2.2), (4, count, 3)).tolist()
    room = {"arena.min": [-5, -5, 0], "arena.max": [5, 5, 2.5], "position.source": "mocap"}
    return cfsafe.load_scenario(
        "sphere",
        room
        | {"mission.start": [*START[:2], 0], "mission.waypoints": [START, GOAL]}
        | {"sphere": [{"center": point, "radius": 0.2} for point in spheres]}
        | {"box": [*({"center": point, "size": [0.3, 0.5, 0.4], "yaw_deg": 50 * point[0]} for point in boxes), *wall]}
        | {"cylinder": [{"center": point[:2], "radius": 0.1} for point in posts]}
        | {"capsule": [{"start": point, "end": np.add(point, 0.3).tolist(), "radius": 0.05} for point in bars]},
    )


def space_of(scenario):
    return FreeSpace(scenario.obstacles, scenario.arena, 0.03)


def answer(graph):
    """The first point on the way from START to GOAL, and the ticks that the search takes."""
    search = RoadmapSearch(graph)
    ticks = 0
    search.start(GOAL, 0.05)
    while search.is_undecided:
        search.advance(START, ZERO)
        ticks += 1
    return search.via, ticks


def test_leaving_out_far_obstacles_and_searching_in_pieces_changes_no_answer(monkeypatch):
    scenario = crowded()
    points = np.random.default_rng(1).uniform((-4, -4, 0.5), (4, 4, 2.3), (25, 3)).tolist()

    def spots(space):
        return [
            (space.landing_spot(tuple(point), 0.1), space.nearest_free(tuple(point), 0.3, ZERO)) for point in points
        ]

    monkeypatch.setattr(roadmap, "_MAX_PARTITION", 500)
    graph = Roadmap(space_of(scenario))
    via, ticks = answer(graph)
    found = spots(graph.space)
    monkeypatch.setattr(roadmap, "_MAX_PARTITION", 10**6)
    monkeypatch.setattr(free_space, "_CROWDED_ABOVE", 10**6)
    whole = Roadmap(space_of(scenario))
    assert len(graph.partitions) > 4
    assert ticks > 10
    assert answer(whole)[1] == 1
    assert found == spots(whole.space)
    assert via.remaining == pytest.approx(answer(whole)[0].remaining, rel=1e-3)
    assert via.remaining > 9


def test_a_tick_searches_one_partition_or_tests_a_few_lines(monkeypatch):
    graph = Roadmap(space_of(crowded(50)))
    work = []  # edges, or pairs of a line and an obstacle
    relax = GraphPartition.relax
    passing_distances = FreeSpace.passing_distances

    def counted_relax(partition, *arguments):
        work.append(partition.edges.nnz)
        return relax(partition, *arguments)

    def counted_passing_distances(*arguments):
        distances = passing_distances(*arguments)
        work.append(distances.size)
        return distances

    monkeypatch.setattr(GraphPartition, "relax", counted_relax)
    monkeypatch.setattr(FreeSpace, "passing_distances", counted_passing_distances)
    search = RoadmapSearch(graph)
    search.start(GOAL, 0.0)
    while search.is_undecided:
        work.clear()
        search.advance(START, ZERO)
        assert len(work) <= 1
        assert sum(work) < 60_000
    assert search.via is not None


def test_a_long_way_round_is_no_stall_though_it_is_found_late():
    wall = {"center": [4, -1, 1.25], "size": [0.1, 10, 2.5]}  # the only gap is 4 m to the side
    _, path = navigate(crowded(wall=[wall]), (3.7, 0.0, 1.0), GOAL, seconds=40)
    assert math.dist(path[-1], GOAL) < 0.05
    assert path[:, 1].max() > 4


@pytest.mark.long
def test_such_a_flight_is_replayed_exactly(tmp_path):
    flown = cfsafe.rehearse(crowded(30), folder=tmp_path)
    assert flown.outcome.completed
    assert flown.min_clearance > 0
    assert replay(tmp_path / "flight.mcap").differing_ticks == 0
