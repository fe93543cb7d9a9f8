"""`cfsafe identify`: a vehicle file from a flight."""

import math
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.cli import log_options as flags
from cfsafe.cli.options import JsonOption, OutOption, print_json
from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.firmware_bridge.importers import Choice

EXAMPLE = "cfsafe identify logs/calibration/flight.mcap --out my-drone"
_RELEASE = re.compile(r"20\d\d\.\d\d?(\.\d+)?")  # of the firmware, such as 2025.02 or 2024.10.2


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Ours, or any with setpoints and attitude.")],
    vehicle: Annotated[str, typer.Option(help="The vehicle that flew it; our logs name their own.")] = "cf21plus",
    firmware: Annotated[
        str | None, typer.Option(metavar="RELEASE", help="Its firmware, which sets the thrust scale. Default: today's.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="T[,X,Y,Z]", help="A table's columns of time and position.")
    ] = None,
    time_units: flags.TimeUnits = None,
    rate: flags.Rate = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit lag, delay, gain, hover thrust, drag and noise to a flight, and write a vehicle file."""
    from cfsafe.api.folders import output_folder
    from cfsafe.firmware_bridge.importers import Choice, refuse_unused
    from cfsafe.firmware_bridge.importers.quantities import DEFAULT_FIRMWARE, read_recording
    from cfsafe.flight.analysis.identification.fitting import identify, tilt_error
    from cfsafe.flight.analysis.identification.recording import from_flight_log
    from cfsafe.flight.analysis.identification.vehicle_file import write_vehicle
    from cfsafe.flight.files import drafted
    from cfsafe.flight.log.reader import FlightLog, is_flight_log, read_head, resolve_log
    from cfsafe.flight.settings.loading import load_vehicle
    from cfsafe.reports.fit_figure import write_fit_figure

    log = resolve_log(log)
    is_ours = not log.is_dir() and is_flight_log(read_head(log))
    our_log = FlightLog(log) if is_ours else None
    choice = Choice(columns=flags.column_names(columns), time_units=time_units, rate=flags.checked_rate(rate))
    if our_log:
        our_log.scenario.require_one_drone("identify")
        refuse_unused(log, "a flight log of cfsafe", choice.given() | ({"firmware"} if firmware else set()))
    _check_options(choice, firmware)

    base_vehicle = our_log.scenario.vehicle if our_log else load_vehicle(vehicle)
    try:
        if our_log:
            recording = from_flight_log(our_log)
        else:
            recording = read_recording(log, base_vehicle, firmware or DEFAULT_FIRMWARE, choice)
        fit = identify(recording, base_vehicle)
    except InputError as error:
        raise InputError(f"cannot identify from {log}: {str(error).removeprefix(f'{log}: ')}") from None
    if our_log and our_log.damage:
        print(f"warning: {our_log.damage}; the readable part was used", file=sys.stderr)

    folder = output_folder(out, "identification", keep=("vehicle.toml", "fit.png"))
    vehicle_file = folder / "vehicle.toml"
    figure = folder / "fit.png"
    write_vehicle(vehicle_file, base_vehicle, fit.quantities, recording.latency)
    with drafted(figure) as draft:
        write_fit_figure(draft, recording, fit)

    residual_deg = math.degrees(tilt_error(recording, fit.tilt))
    if as_json:
        files = {"vehicle": str(vehicle_file), "figure": str(figure)}
        print_json({**files, **fit.quantities, "attitude_rms_deg": residual_deg, "notes": recording.notes})
        return
    for note in recording.notes:
        print(note)
    for name, quantity in fit.quantities.items():
        if quantity.determined:
            print(f"{name:20}{quantity.value:.4g} {quantity.unit} (95 %: {quantity.low:.4g} to {quantity.high:.4g})")
        else:
            print(f"{name:20}not determined by this log; left as it was")
    print(f"Attitude residual {residual_deg:.2f}° RMS")
    print(f"Vehicle: {vehicle_file}")
    print(f"Figure:  {figure}")


def _check_options(choice: "Choice", firmware: str | None) -> None:
    if len(choice.columns) not in (0, 1, 3, 4):
        raise InputError("--columns takes T, or T,X,Y,Z; with --rate, X,Y,Z")
    if firmware and not _RELEASE.fullmatch(firmware):
        raise InputError(f"--firmware {firmware}: expected a release, such as 2025.02")
