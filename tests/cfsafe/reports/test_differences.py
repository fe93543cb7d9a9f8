from dataclasses import replace
from pathlib import Path

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.reports.differences import changed_settings, differences, labels


def test_only_settings_that_differ_from_the_defaults_are_listed():
    rows = changed_settings(load_scenario("sphere", ["filter.buffer=0.07", "vehicle.mass=0.05", "loop.rate=100"]))
    table = {key: rest for key, *rest in rows}
    assert table.pop("filter.buffer") == ["0.07", str(load_scenario().filter.buffer), "m"]
    assert table.pop("vehicle.mass") == ["0.05", str(load_scenario().vehicle.mass), "kg"]
    assert table["sphere[0].radius"] == ["0.35", "", "m"]
    assert [key for key in table if "sphere" in key] == [f"sphere[0].{key}" for key in ("center", "radius", "margin")]
    assert {key.split(".")[0] for key in table} == {"mission", "arena", "sphere[0]"}


def test_logs_are_labelled_by_what_differs(variant, default_flight):
    zeroing = variant("filter.barrier=zeroing")
    wide = variant("filter.barrier=zeroing", "filter.buffer=0.2")
    assert labels([default_flight, zeroing]) == ["filter.barrier = hocbf2", "filter.barrier = zeroing"]
    assert labels([default_flight, zeroing, wide])[2] == "filter.barrier = zeroing, filter.buffer = 0.2"
    assert labels([default_flight, variant(info={"seed": "7"})]) == ["seed = 0", "seed = 7"]


def test_of_many_differences_a_label_names_few_and_the_table_all(variant, default_flight):
    other = variant("cylinder=[{center=[2,2], radius=0.1}]", "mission.speed=0.7", "filter.barrier=hocbf1")
    assert labels([default_flight, other]) == ["cylinder[0].center = none", "cylinder[0].center = [2.0, 2.0]"]
    plainer = variant("mission.speed=0.7", "filter.barrier=hocbf1", "loop.rate=50")
    assert labels([default_flight, plainer]) == ["filter.barrier = hocbf2", "filter.barrier = hocbf1"]
    table = differences([default_flight, other])
    assert table["mission.speed"] == ["1.5", "0.7"]
    assert table["cylinder[0].radius"] == ["none", "0.1"]


def test_logs_that_no_setting_tells_apart_are_labelled_by_their_files(default_flight):
    same = [
        replace(default_flight, path=Path(name)) for name in ("a/run/flight.mcap", "b/run/flight.mcap", "c/flight.mcap")
    ]
    foreign = replace(default_flight, own=None, path=Path("lab/take.csv"))
    expected = ["a/run/flight.mcap", "b/run/flight.mcap", "c/flight.mcap", "take.csv"]
    assert [Path(label).as_posix() for label in labels([*same, foreign])] == expected
    assert len(set(labels([default_flight, default_flight]))) == 2
