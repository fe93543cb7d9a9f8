"""The 3D page, in a real browser. Flights and replays are in lockstep, and stand still while the browser works."""

import contextlib
import http.client
import io
import json
import subprocess
import sys
import time
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from PIL import Image
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from cfsafe import load_scenario
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.records import Body, Event
from cfsafe.flight.vectors import ZERO
from cfsafe.viewer.frames import ViewFrame
from cfsafe.viewer.page import LivePage
from tests.cfsafe.flights import HOVER, LOW, flight
from tests.support import BROWSER_PATIENCE, LOCKSTEP, fault, run_cfsafe, sets, started

UNTIL_LANDED = "nominal.duration=600"
RAMMING = ["nominal.kind=ram", UNTIL_LANDED]  # which also keeps the nearest obstacle the same
TAKE_OFF_TIME = 6.0  # s, after which every drone is on its mission
expect.set_options(timeout=BROWSER_PATIENCE)


@pytest.fixture
def tab(new_tab):
    page = new_tab(900, 520)
    requests = []
    errors = []
    # Drawn in software, sixty frames a second would leave little of the processor to anything else.
    page.add_init_script("requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 400)")
    page.add_init_script("cancelAnimationFrame = clearTimeout")
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.websockets = []
    page.on("websocket", lambda websocket: page.websockets.append(websocket))
    yield page
    assert not errors
    assert all(url.startswith(("http://127.0.0.1:", "data:", "blob:")) for url in requests)


def open_view(tab, lockstep, process):
    """Opens the address that the process prints, and waits until the page is connected to it."""
    address = next(line for line in process.stderr if line.startswith("3D view")).split()[-1]
    with lockstep.paused():
        tab.goto(address)
        expect(tab.get_by_text("cfsafe: ")).to_be_visible()


def press(tab, button):
    """Clicks the button, and waits until the browser has sent that."""
    with tab.websockets[-1].expect_event("framesent", lambda message: b"GuiUpdateMessage" in message):
        tab.get_by_role("button", name=button).click()


def trail_length(tab):
    """Pixels of the trail's blue, left of the panel, once the scene has been drawn anew."""
    for _ in range(3):
        tab.evaluate("new Promise(drawn => requestAnimationFrame(drawn))")
    pixels = np.array(Image.open(io.BytesIO(tab.screenshot())).convert("RGB"), dtype=int)[:, :480]
    return np.count_nonzero(pixels[..., 2] - pixels[..., 0] > 110)


@pytest.mark.long
def test_the_page_shows_the_drone_moving_and_land_lands_it(tmp_path, tab, lockstep):
    circling = [*LOW, "nominal={kind='circle', center=[-0.8,0,0.5], radius=0.7}", UNTIL_LANDED]
    with flight(tmp_path, circling, flags=("--view", "--json"), stdin=subprocess.PIPE) as running:
        open_view(tab, lockstep, running.process)
        with lockstep.paused():
            expect(tab.get_by_role("button", name="Land")).to_be_disabled()
            before = trail_length(tab)
        print("y", file=running.process.stdin, flush=True)
        running.wait_for("mission")
        time.sleep(4)
        with lockstep.paused():
            for shown in ("mission at", "cm to sphere[0]", "x -0."):
                expect(tab.get_by_text(shown)).to_be_visible()
            assert trail_length(tab) > before + 100
            press(tab, "Land")
        code, result = running.finish()
    assert code == 4
    assert result["end_reason"] == "interrupted"
    expect(tab.get_by_text("SAFE, but NOT COMPLETED: the flight ended as interrupted")).to_be_visible()


@pytest.mark.long
@LOCKSTEP
@pytest.mark.parametrize("fate", ["suspend", "kill"])
def test_a_frozen_or_dead_page_changes_nothing(tmp_path, fate):
    with flight(tmp_path, [*HOVER, "nominal.duration=4"], flags=("--view", "--yes", "--json")) as running:
        running.wait_for("spooling")
        page = running.child_of_loop("page_process")
        getattr(page, fate)()
        assert running.finish()[1]["end_reason"] == "completed"
    assert not psutil.pid_exists(page.pid)


@pytest.mark.long
def test_a_rehearsal_can_be_landed_and_its_replay_only_watched(tmp_path, tab, lockstep):
    arguments = ["--view", "--json", "--out", tmp_path, *sets([UNTIL_LANDED])]
    with started("rehearse", "ram", *arguments, stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        time.sleep(TAKE_OFF_TIME)
        with lockstep.paused():
            press(tab, "Land")
        assert json.loads(process.communicate()[0])["end_reason"] == "interrupted"
    duration = list(read_flight_log(tmp_path / "flight.mcap").ticks())[-1].inputs.t
    with started("replay", tmp_path / "flight.mcap", "--view", stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        time.sleep(duration + 1)
        with lockstep.paused():
            expect(tab.get_by_text("replay of a log")).to_be_visible()
            expect(tab.get_by_text("done at")).to_be_visible()
            assert tab.get_by_role("button", name="Land").count() == 0
            tab.close()
        assert process.wait() == 0


@pytest.mark.long
def test_a_replay_is_paused_and_moved_and_stays_until_its_page_is_closed(tab, lockstep, rehearsal_folder):
    with started("replay", rehearsal_folder, "--view", stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        with lockstep.paused():
            tab.get_by_role("slider").press("End")
            expect(tab.get_by_role("button", name="Play")).to_be_visible()
            trails = []
            for t, shown in (("0.5", "spooling at 0.5 s"), ("60", "done at"), ("5", "mission at 5.0 s")):
                tab.get_by_role("textbox").fill(t)
                tab.keyboard.press("Tab")
                expect(tab.get_by_text(shown)).to_be_visible()
                trails.append(trail_length(tab))
            expect(tab.get_by_role("textbox")).to_have_value("5")
            assert trails[0] < trails[2] < trails[1]
            tab.get_by_role("button", name="Play").click()
            expect(tab.get_by_role("button", name="Pause")).to_be_visible()
        time.sleep(100)  # far beyond its end
        with lockstep.paused():
            expect(tab.get_by_text("done at")).to_be_visible()
            assert process.poll() is None
            tab.close()
        assert process.wait() == 0


@pytest.mark.long
def test_a_crash_is_the_first_thing_on_the_page(tab, lockstep, tmp_path):
    arguments = ["--view", "--json", "--out", tmp_path, *sets([fault("emergency_stop", at=3)])]
    with started("rehearse", *arguments, stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        assert json.loads(process.communicate()[0])["end_reason"] == "emergency_stop"
    expect(tab.get_by_text("INCONCLUSIVE: the flight crashed (emergency_stop)")).to_be_visible()


@pytest.mark.long
def test_a_replay_says_how_the_flight_ended_and_marks_dead_reckoning(tab, lockstep, tmp_path):
    run_cfsafe("rehearse", "--out", tmp_path, *sets([fault("position_lost", at=4.5)]))
    with started("replay", tmp_path, "--view", stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        with lockstep.paused():
            expect(tab.get_by_text("the flight ended as position_lost")).to_be_visible()
            tab.get_by_role("slider").press("End")
            expect(tab.get_by_text(" m, by dead reckoning")).to_be_visible()


@pytest.fixture
def served(capsys):
    with LivePage(load_scenario(), "flight") as page:
        yield page, urlsplit(capsys.readouterr().err.split()[-1])


def test_it_listens_on_loopback_and_answers_its_own_page_alone(served):
    import viser

    page, url = served
    sockets = psutil.Process(page._process._process.pid).net_connections()
    assert [entry.laddr.ip for entry in sockets] == ["127.0.0.1"]

    def get(path, host=url.netloc):
        with contextlib.closing(http.client.HTTPConnection(url.netloc)) as link:
            link.request("GET", path, headers={"Host": host})
            return link.getresponse()

    assert get("/").getheader("Content-Security-Policy") == "frame-ancestors 'none'"
    assert get("/", f"localhost:{url.port}").status == 200
    assert get("/", f"elsewhere.invalid:{url.port}").status == get("/?websocket=elsewhere").status == 403
    assert get("/C:/Users/pilot/notes.txt").status == get("/c%3A/notes.txt").status == 403

    options = {"subprotocols": [f"viser-v{viser.__version__}"], "proxy": None, "open_timeout": None, "max_size": None}
    for origin in ("http://elsewhere.invalid", "http://127.0.0.1:1", "null", None):
        with pytest.raises(InvalidStatus, match="403"):
            connect(f"ws://{url.netloc}", origin=origin, **options)
    with connect(f"ws://{url.netloc}", origin=url.geturl(), **options) as websocket:
        assert websocket.recv()


def test_visers_tunnel_to_the_internet_cannot_be_asked_for(monkeypatch):
    from cfsafe.viewer.local_server import start_server

    tunnels = []
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *arguments: tunnels.append(arguments))
    server = start_server()
    try:
        assert server.request_share_url() is None
        assert not tunnels
    finally:
        server.stop()


@pytest.mark.long
def test_a_users_text_stays_text(served, tab, rehearsal_folder):
    page, url = served
    tick = next(read_flight_log(rehearsal_folder / "flight.mcap").ticks())
    page.show(ViewFrame(tick, [Event(0.0, "nominal_failed", "it raised <img src=x>")], 0.0))
    tab.goto(url.geturl())
    expect(tab.get_by_text("it raised <img src=x>")).to_be_visible()


@pytest.mark.long
def test_a_followed_sphere_is_drawn_where_it_was_estimated(rehearsal_folder):
    from cfsafe.viewer.local_server import start_server
    from cfsafe.viewer.scene import ViserScene

    tick = next(tick for tick in read_flight_log(rehearsal_folder / "flight.mcap").ticks() if tick.decision.filtering)
    scenario = load_scenario("wand")
    server = start_server()
    try:
        scene = ViserScene(server, scenario)
        frame, margin = (server.scene.get_handle_by_name(f"/obstacles/sphere[0]{part}") for part in ("", "/margin"))
        scene.show(tick)
        assert not frame.visible
        tick.decision.filtering.bodies = (Body(*scenario.followed_bodies, (1.0, -2.0, 0.5), ZERO, 0.3, 0.0),)
        scene.show(tick)
        assert frame.visible
        assert frame.position == pytest.approx((1.0, -2.0, 0.5))
        assert margin.scale > 1.1
        assert margin.vertices.mean(axis=0) == pytest.approx(ZERO, abs=1e-3)
    finally:
        server.stop()


@pytest.mark.long
def test_every_drone_and_their_least_separation_are_shown(tab, lockstep, tmp_path):
    arguments = ["--view", "--json", "--out", tmp_path, *sets(RAMMING)]
    with started("rehearse", "swap", *arguments, stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        time.sleep(TAKE_OFF_TIME + 3)
        with lockstep.paused():
            for shown in ("cf6", "least separation", "cm to drone cf"):
                expect(tab.get_by_text(shown).first).to_be_visible()
            press(tab, "Land")
        ends = {drone["end_reason"] for drone in json.loads(process.communicate()[0])["drones"].values()}
    assert ends == {"interrupted"}


@pytest.mark.long
def test_a_rehearsal_from_python_shows_its_regions(tab, lockstep):
    code = f"import cfsafe; print(cfsafe.rehearse('ring', view=True, overrides={RAMMING}).outcome.end_reason)"
    with started("-c", code, program=[sys.executable], stderr=subprocess.PIPE) as process:
        open_view(tab, lockstep, process)
        time.sleep(TAKE_OFF_TIME)
        with lockstep.paused():
            expect(tab.get_by_text("cm to region[0]")).to_be_visible()
            press(tab, "Land")
        assert process.communicate()[0] == "interrupted\n"
        assert process.returncode == 0
