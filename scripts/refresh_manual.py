"""Draws the manual's pictures again, and renews the numbers in its printed outputs: `make manual`. Needs chromium."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).resolve().parents[1] / "docs"
CFSAFE = sys.executable, "-m", "cfsafe"
SCENARIO, URI = "lab/scenarios/sphere.toml", "--uri udp://127.0.0.1:19850"
PILLAR = "\n[[cylinder]]\ncenter = [0.0, -0.8]\nradius = 0.1\nmargin = 0.15\n"
NUMBER = re.compile(r" *(?<![\w\[])-?\d+(?:\.\d+)?")  # but not that of a name, such as hocbf2 or box[0]
printed: dict[str, list[str]] = {}  # by the command as the manual shows it


def run(command: str) -> None:
    done = subprocess.run([*CFSAFE, *shlex.split(command)], capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(f"cfsafe {command} failed:\n{done.stdout}{done.stderr}")
    printed[f"$ cfsafe {command}"] = done.stdout.splitlines()


def draw_figure(log: str, name: str) -> None:
    """By way of the scratch folder, since cfsafe does not replace a picture that it has no record of."""
    run(f"report {log} --figure {name}")
    shutil.copy(name, DOCS)


def follow_the_tutorial(tab: Page) -> None:
    run("init lab")
    run(f"rehearse {SCENARIO} --out first")
    tab.goto(Path("first/report.html").resolve().as_uri())
    tab.screenshot(path=DOCS / "tutorial-report.png")
    text = re.sub(r"(?m)^wind = \[.*?\]", "wind = [0.0, 0.5, 0.0]", Path(SCENARIO).read_text("utf-8"))
    Path(SCENARIO).write_text(text + PILLAR, "utf-8")
    run(f"rehearse {SCENARIO} --out second")
    draw_figure("second", "tutorial-pillar.png")
    run(f"rehearse {SCENARIO} --set filter.enabled=false --out unfiltered")
    with subprocess.Popen([*CFSAFE, "twin", SCENARIO], stdout=subprocess.PIPE) as twin:
        try:
            assert twin.stdout and twin.stdout.readline(), "the twin did not start"
            run(f"check {SCENARIO} {URI}")
            run(f"fly {SCENARIO} {URI} --yes --out third")
        finally:
            twin.terminate()
    run("verify third")


def draw_the_rest(tab: Page) -> None:
    run("compare paper --out comparison")
    shutil.copy("comparison/comparison.png", DOCS)
    run("rehearse swap --out swapped")
    draw_figure("swapped", "several-drones.png")
    run("rehearse paper --out flown")
    draw_figure("flown", "flight.gif")
    with subprocess.Popen([*CFSAFE, "replay", "flown", "--view"], stderr=subprocess.PIPE, text=True) as replay:
        tab.goto(next(line for line in replay.stderr or () if line.startswith("3D view")).split()[-1])
        tab.get_by_text("time, s").wait_for()
        tab.get_by_role("slider").press("End")  # pauses it, or it would overwrite what is typed
        tab.get_by_role("button", name="Play").wait_for()
        tab.get_by_role("textbox").fill("5")
        tab.keyboard.press("Tab")
        tab.get_by_text("mission at 5.0 s").wait_for()
        tab.add_style_tag(content=".mantine-Notification-root { display: none }")  # of drawing in software
        tab.wait_for_timeout(3000)
        tab.screenshot(path=DOCS / "live-view.png")
        tab.close()


def renewed(block: re.Match[str]) -> str:
    """Each line takes the numbers of the printed line that is otherwise the same. A … stands for what is cut."""
    command, *lines = block[1].splitlines()
    if command not in printed:
        return block[0]
    for index, line in enumerate(lines):
        shown, cut, _ = line.partition("…")
        pattern = NUMBER.pattern.join(map(re.escape, NUMBER.split(shown)))
        found = [match[0] for match in map(re.compile(pattern).match, printed[command]) if match]
        if not found:
            sys.exit(f"`{command}` no longer prints: {line}")
        lines[index] = found[0] + cut
    return "\n".join(["```console", command, *lines, "```"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        os.chdir(folder)
        os.environ["XDG_STATE_HOME"] = folder
        flags = ["--enable-unsafe-swiftshader", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for draw, height in ((follow_the_tutorial, 860), (draw_the_rest, 600)):
            tab = browser.new_page(viewport={"width": 1040, "height": height})
            tab.set_default_timeout(120_000)
            draw(tab)
    for page in DOCS.glob("*.md"):
        page.write_text(re.sub(r"```console\n(\$ .*?)\n```", renewed, page.read_text("utf-8"), flags=re.S), "utf-8")
