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
SCENARIO = "lab/scenarios/sphere.toml"
TWIN_URI_OPTION = "--uri udp://127.0.0.1:19850"
PILLAR = "\n[[cylinder]]\ncenter = [0.0, -0.8]\nradius = 0.1\nmargin = 0.15\n"
NUMBER = re.compile(r" *(?<![\w\[])-?\d+(?:\.\d+)?")  # but not that of a name, such as hocbf2 or box[0]
CONSOLE_BLOCK = re.compile(r"```console\n(\$ .*?)\n```", re.DOTALL)
printed: dict[str, list[str]] = {}  # the lines of each command's output, by the command as the manual shows it


def run(command: str) -> None:
    """Runs a command of cfsafe, and keeps what it printed. A violation, which exits with 1, is no failure here."""
    done = subprocess.run([*CFSAFE, *shlex.split(command)], capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(f"cfsafe {command} failed:\n{done.stdout}{done.stderr}")
    printed[f"$ cfsafe {command}"] = done.stdout.splitlines()


def draw_figure(log: str, name: str) -> None:
    """Draws a figure in the scratch folder and copies it, since cfsafe replaces no picture that it has no record of."""
    run(f"report {log} --figure {name}")
    shutil.copy(name, DOCS)


def follow_the_tutorial(tab: Page) -> None:
    """Runs the tutorial's commands, and draws its pictures."""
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
            run(f"check {SCENARIO} {TWIN_URI_OPTION}")
            run(f"fly {SCENARIO} {TWIN_URI_OPTION} --yes --out third")
        finally:
            twin.terminate()
    run("verify third")


def draw_other_pictures(tab: Page) -> None:
    """Draws the comparison, the figure of several drones, the GIF and the 3D page."""
    run("compare paper --out comparison")
    shutil.copy("comparison/comparison.png", DOCS)
    run("rehearse swap --out swapped")
    draw_figure("swapped", "several-drones.png")
    run("rehearse paper --out flown")
    draw_figure("flown", "flight.gif")
    photograph_replay(tab, "flown")


def photograph_replay(tab: Page, log: str) -> None:
    """Takes a screenshot of the 3D page, with a log paused at 5 s."""
    with subprocess.Popen([*CFSAFE, "replay", log, "--view"], stderr=subprocess.PIPE, text=True) as replay:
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


def with_new_numbers(block: re.Match[str]) -> str:
    """A console block whose lines have the numbers of the printed lines that are otherwise the same.

    A … stands for what the manual has cut from a line.
    """
    command, *lines = block[1].splitlines()
    if command not in printed:
        return block[0]
    for index, line in enumerate(lines):
        shown, ellipsis, _ = line.partition("…")
        pattern = NUMBER.pattern.join(map(re.escape, NUMBER.split(shown)))
        found = [match[0] for match in map(re.compile(pattern).match, printed[command]) if match]
        if not found:
            sys.exit(f"`{command}` no longer prints: {line}")
        lines[index] = found[0] + ellipsis
    return "\n".join(["```console", command, *lines, "```"])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        os.chdir(folder)
        os.environ["XDG_STATE_HOME"] = folder
        flags = ["--enable-unsafe-swiftshader", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for draw, height in ((follow_the_tutorial, 860), (draw_other_pictures, 600)):
            tab = browser.new_page(viewport={"width": 1040, "height": height})
            tab.set_default_timeout(120_000)
            draw(tab)
    for page in DOCS.glob("*.md"):
        page.write_text(CONSOLE_BLOCK.sub(with_new_numbers, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
