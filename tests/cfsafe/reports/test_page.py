"""The report's content, the command, and the page in a real browser."""

import json
import re
import shutil

import numpy as np
import pytest

from cfsafe import rehearse
from cfsafe.api.criteria import Criteria
from cfsafe.api.verification import examine
from cfsafe.firmware_bridge.importers import Choice
from cfsafe.flight.log import writer
from cfsafe.reports.flight_page import write_flight_page
from tests.support import run_cfsafe

TAG = "<img src=x onerror=alert(1)>"


def plots(path):
    """Each plot's figure, by its heading."""
    found = re.findall(
        r'<h2>([^<]*)</h2>[^"]*<div id="plot\d+"></div><script>[^{]*(.*)\)</script>', path.read_text("utf-8")
    )
    return {heading: json.loads(figure) for heading, figure in found}


def report_plots(folder, *flights):
    """Writes the flights' report, and returns its plots."""
    write_flight_page(folder / "report.html", flights)
    return plots(folder / "report.html")


def curves(figure):
    """A figure's traces, by name."""
    return {trace["name"]: trace for trace in figure["data"]}


def test_each_barrier_has_a_curve_with_phases_shaded_and_its_action_marked(variant, tmp_path):
    def change(index, tick):
        if tick.decision.filtering:
            tick.decision.filtering.by_barrier = 500 <= index < 550

    flight = variant("cylinder=[{center=[2,2], radius=0.1}]", change=change)
    figure = report_plots(tmp_path, flight)["Clearance to each barrier"]
    traces = curves(figure)
    marks = traces.pop("a barrier changed the command")
    marked = [t for t, value in zip(marks["x"], marks["y"], strict=True) if value is not None]
    assert (marked[0], marked[-1]) == pytest.approx((5.0, 5.5), abs=0.025)
    least = {barrier.name: barrier.min_clearance for barrier in flight.verification.barriers}
    assert {name: min(filter(None, trace["y"])) for name, trace in traces.items()} == pytest.approx(least, abs=1e-4)
    starts = [shape["x0"] for shape in figure["layout"]["shapes"] if shape["type"] == "rect"]
    assert {event.t for event in flight.own.events if event.name == "phase"} <= set(starts)


def test_what_is_empty_is_left_out_and_what_is_recorded_is_shown(default_flight, variant, tmp_path):
    def change(index, tick):
        tick.compute_time = 4e-4
        tick.inputs.drone.has_battery = False
        tick.inputs.drone.variables = {"range.zrange": 12.5}

    rehearsed = report_plots(tmp_path, default_flight)
    assert "loop timing" not in (tmp_path / "report.html").read_text("utf-8").lower()
    real = report_plots(tmp_path, variant("log.variables=['range.zrange']", change=change))
    assert rehearsed.keys() - real.keys() == {"Battery"}
    assert "Link" in real
    assert real.keys() - rehearsed.keys() == {"Loop timing", "Onboard variable range.zrange"}
    assert set(curves(real["Loop timing"])["computing"]["y"]) == {0.4}
    volts = [tick.inputs.drone.battery for tick in default_flight.own.log.ticks()]
    assert rehearsed["Battery"]["data"][0]["y"] == pytest.approx(volts, abs=1e-3)


def test_the_estimators_tests_show_why_a_flight_was_cut_short(tmp_path):
    step = {"kind": "position_step", "at": 4.0, "value": 0.8}
    rehearse("sphere", folder=tmp_path, overrides={"position.source": "mocap", "fault": [step]})
    figures = report_plots(tmp_path, examine(tmp_path, Criteria(), Choice()))
    unused = curves(figures["Tests of the position"])["not used"]
    status = figures["Status of the position"]
    assert min(unused["x"]) == pytest.approx(4.1, abs=0.1)
    assert unused["y"][0] > 1
    assert max(curves(figures["Position innovations"])["x"]["y"]) > 750
    assert status["layout"]["yaxis"]["ticktext"][int(status["data"][0]["y"][-1])] == "lost"


def test_each_measured_value_lies_beside_the_wanted_one(tmp_path):
    rehearse("circle", folder=tmp_path, overrides={"sphere": [], "position.source": "mocap", "nominal.duration": 6})
    flight = examine(tmp_path, Criteria(), Choice())
    figures = report_plots(tmp_path, flight)
    outcome = flight.own.log.outcome
    for heading, name, tolerance in (
        ("Position", "y", 0.03),
        ("Velocity", "vx", 0.06),
        ("Attitude", "pitch", 1.5),
        ("Thrust", "thrust", 0.01),
    ):
        t = outcome.mission_start + outcome.mission_time + np.linspace(-6, -1, 200)
        traces = (curves(figures[heading])[label] for label in (name, f"wanted {name}"))
        measured, wanted = (np.interp(t, trace["x"], np.array(trace["y"], float)) for trace in traces)
        assert np.sqrt(np.mean((measured - wanted) ** 2)) < tolerance, heading
        assert np.abs(wanted).max() > 2 * tolerance, heading


def test_another_tools_log_shows_its_position_and_velocity(default_flight, tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y,z\n" + "".join(f"{i / 50},{i / 100},1.5,1\n" for i in range(200)))
    figures = report_plots(tmp_path, examine(tmp_path / "a.csv", Criteria(default_flight.own.log.scenario), Choice()))
    assert curves(figures["Velocity"])["vx"]["y"] == pytest.approx([0.5] * 40)
    assert "Attitude" not in figures
    assert set(curves(figures["Position"])["y"]["y"]) == {1.5}


def test_a_log_that_cannot_tell_barriers_from_limits_says_so(variant, tmp_path, monkeypatch):
    def change(index, tick):
        if tick.decision.filtering:
            tick.decision.filtering.by_barrier = False  # as read from a log that lacks the field

    monkeypatch.setattr(writer, "LOG_VERSION", 1)
    figure = report_plots(tmp_path, variant(change=change))["Clearance to each barrier"]
    assert "a barrier or a limit changed the command" in curves(figure)


def test_a_violation_and_a_crash_are_on_the_page(variant, tmp_path):
    flight = variant("sphere[0].radius=0.75", crash="it struck the floor")
    shapes = report_plots(tmp_path, flight)["Clearance to each barrier"]["layout"]["shapes"]
    assert flight.verification.barriers[0].violations[0].start in [shape["x0"] for shape in shapes]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '<h1 class="violated">' in page
    assert "Crash: it struck the floor" in page
    assert "cm into sphere[0]" in page


@pytest.mark.long
def test_six_logs_are_overlaid_and_bad_requests_are_refused_before_any_work(variant, tmp_path):
    logs = [variant(f"filter.buffer=0.0{size}").path for size in range(1, 7)]
    done = run_cfsafe("report", *logs, "--out", tmp_path / "six", "--figure", tmp_path / "six" / "six.pdf")
    overlay = curves(plots(tmp_path / "six" / "report.html")["Least clearance of each log"])
    assert done.returncode == 0
    assert list(overlay) == [f"filter.buffer = 0.0{size}" for size in range(1, 7)]
    assert len({trace["line"]["color"] for trace in overlay.values()}) == 6
    assert (tmp_path / "six" / "six.pdf").read_bytes().startswith(b"%PDF")
    for arguments, cause in (
        ([*logs[1:], variant("filter.buffer=0.07").path], "at most 6 logs"),
        (["--figure", "a.jpg"], ".gif"),
        (["--csv", logs[0]], "never overwritten"),
        (["--csv", tmp_path / "absent" / "a.csv"], "no such folder"),
    ):
        done = run_cfsafe("report", logs[0], *arguments, "--out", tmp_path / "refused")
        assert done.returncode == 2
        assert cause in done.stderr
        assert not (tmp_path / "refused").exists()


@pytest.mark.long
def test_plots_over_time_zoom_together_and_share_the_playbacks_cursor(tmp_path, new_tab):
    rehearse("sphere", folder=tmp_path, overrides={"fault": [{"kind": "interrupt", "at": 5}]})
    write_flight_page(tmp_path / "report.html", [examine(tmp_path, Criteria(), Choice())])
    time_plots = "[...document.querySelectorAll('.js-plotly-plot')].slice(2)"
    cursor = "document.querySelectorAll('.cursor')[3]"
    page = new_tab(1100, 800)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator(".annotation-text", has_text="interrupted").count() == page.evaluate(f"{time_plots}.length") > 8
    ranges = f"JSON.stringify({time_plots}.map(({{ layout }}) => [layout.xaxis.range, layout.yaxis.range]))"
    whole = page.evaluate(ranges)
    page.evaluate(f"{time_plots}[1].scrollIntoView({{ block: 'center' }})")
    # Plotly counts clicks by `Date`. A clock that runs on between two stands for a slow redraw.
    for second, between_clicks in ((10, 0), (20, 5)):
        page.clock.set_fixed_time(second)
        page.mouse.move(400, 380)
        page.mouse.down()
        page.mouse.move(700, 420, steps=3)
        page.mouse.up()
        page.wait_for_function(f"{time_plots}.every(plot => plot.layout.xaxis.range[0] > 2)")
        assert len(set(page.evaluate(f"{time_plots}.map(plot => String(plot.layout.xaxis.range))"))) == 1
        page.clock.set_fixed_time(second + 1)
        page.mouse.click(300, 400)
        page.wait_for_function(f"Math.abs({cursor}.getBoundingClientRect().x - 300) < 15")
        start, end = page.evaluate(f"{time_plots}[0].layout.xaxis.range")
        assert start < float(page.inner_text("output").split()[0]) < (start + end) / 2
        page.clock.set_fixed_time(second + 2)
        page.mouse.click(500, 400)
        page.clock.set_fixed_time(second + 2 + between_clicks)
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)
        page.wait_for_function(f"whole => {ranges} === whole", arg=whole)


@pytest.mark.long
def test_the_page_plays_offline_and_keeps_text_as_text(variant, rehearsal_folder, tmp_path, new_tab):
    moving = "sphere=[{center=[0,2,1], radius=0.2, path=[[8,1,2,1]]}]"
    flight = variant(moving, f"vehicle.name='{TAG}'", info={"device": TAG}, warnings=(f"</script>{TAG}",))
    named = shutil.copy(rehearsal_folder / "truth.csv", tmp_path / f"{TAG}.csv")
    foreign = examine(named, Criteria(flight.own.log.scenario), Choice())
    write_flight_page(tmp_path / "report.html", [flight, foreign])
    page = new_tab(1100, 800)
    requests = []
    errors = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1").startswith("SAFE")
    assert page.locator("img").count() == 0
    assert named.name in page.inner_text("table")
    assert named.name in page.locator(".legendtext").all_text_contents()
    assert f"{100 * flight.verification.min_clearance:.1f} cm to " in page.inner_text("output")

    plot_3d = "document.querySelectorAll('.js-plotly-plot')[1]"
    page.locator("input").fill("450")  # 9 s
    traces = page.evaluate(f"{plot_3d}.data.map(({{ name, x }}) => [name, Math.min(...x), Math.max(...x)])")
    assert ["sphere[0]", pytest.approx(0.8, abs=1e-3), pytest.approx(1.2, abs=1e-3)] in traces
    t = float(page.inner_text("output").split()[0])
    assert traces[-1][1] == pytest.approx(flight.track.positions[abs(flight.track.t - t).argmin(), 0], abs=0.02)
    page.locator("input").fill("0")
    page.click("#playback button")
    page.wait_for_function("document.querySelector('input').valueAsNumber > 10")
    page.locator("input").fill("20")
    assert page.inner_text("#playback button") == "Play"

    camera = f"JSON.stringify({plot_3d}._fullLayout.scene._scene.getCamera())"
    page.evaluate(f"{plot_3d}.scrollIntoView({{ block: 'center' }})")
    before = page.evaluate(camera)
    page.mouse.move(500, 400)
    page.mouse.down()
    page.mouse.move(700, 430, steps=2)
    page.mouse.up()
    page.wait_for_function(f"before => {camera} !== before", arg=before)
    assert not errors
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []
