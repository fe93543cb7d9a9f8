"""Replays real flights through cfsafe's telemetry, estimator and conditions.

    python -m benchmarks.recordings FOLDER [--json]

FOLDER holds an index.json and the recordings that it lists; docs/evidence.md has the format. Each recording is run once
for each of its position sources, from before its lift-off to its touch-down or its first alarm. The exit code of the
summary is 1 if a healthy recording with the drone's own stamps gives an alarm, or if the estimate strays over 60 cm in
any healthy one.
"""

import argparse
import json
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks.replaying.recording import Recording, read_folder
from benchmarks.replaying.run import Run, replay

LARGEST_ERROR = 0.6  # m


def has_failed(recording: Recording, run: Run) -> bool:
    """Whether a healthy run broke one of the two rules."""
    is_false_alarm = bool(run.alarm) and recording.clock == "drone"
    return recording.healthy[run.source] and (is_false_alarm or (run.max_error or 0.0) > LARGEST_ERROR)


def print_summary(runs: list[tuple[Recording, Run]]) -> None:
    """A line for each group and source, over the healthy runs, and a line for each alarm."""
    groups = defaultdict(list)
    for recording, run in runs:
        if recording.healthy[run.source]:
            groups[recording.group, run.source, recording.clock].append(run)
    print(f"{'group':20}{'source':12}{'stamps':9}{'alarms':>8}{'median NIS':>12}{'largest error':>15}")
    for (group, source, clock), members in groups.items():
        alarms = f"{sum(bool(run.alarm) for run in members)}/{len(members)}"
        means = [run.nis_mean for run in members if run.nis_mean is not None]
        errors = [run.max_error for run in members if run.max_error is not None]
        nis = f"{statistics.median(means):.2f}" if means else "none"
        error = f"{100 * max(errors):.1f} cm" if errors else "no truth"
        print(f"{group:20}{source:12}{clock:9}{alarms:>8}{nis:>12}{error:>15}")
    for recording, run in runs:
        if run.alarm:
            label = "healthy" if recording.healthy[run.source] else "not healthy"
            print(f"{run.file}, {run.source}, {label}: {run.alarm} at {run.alarm_time:.2f} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--json", action="store_true", help="print a list with an object for each run")
    arguments = parser.parse_args()
    try:
        recordings = read_folder(arguments.folder)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    runs = [(recording, replay(recording, source)) for recording in recordings for source in recording.sources]
    if arguments.json:
        print(json.dumps([run._asdict() for _, run in runs], indent=1))
        return 0
    print_summary(runs)
    return int(any(has_failed(recording, run) for recording, run in runs))


if __name__ == "__main__":
    sys.exit(main())
