import math
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from cfsafe.cli import log_options as flags
from cfsafe.cli.options import JsonOption, OutOption, print_json
from cfsafe.flight.errors import InputError

EXAMPLE = "cfsafe identify logs/calibration/flight.mcap --out my-drone"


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
    from cfsafe.flight.log.reader import FlightLog, is_flight_log, log_in, read_head
    from cfsafe.flight.settings.loading import load_vehicle
    from cfsafe.reports.fit_figure import write_fit_figure

    log = log_in(log)
    own = FlightLog(log) if not log.is_dir() and is_flight_log(read_head(log)) else None
    choice = Choice(columns=flags.column_names(columns), time_units=time_units, rate=flags.checked_rate(rate))
    if own:
        own.scenario.require_one_drone("identify")
        refuse_unused(log, "a flight log of cfsafe", choice.given() | ({"firmware"} if firmware else set()))
    if len(choice.columns) not in (0, 1, 3, 4):
        raise InputError("--columns takes T, or T,X,Y,Z; with --rate, X,Y,Z")
    if firmware and not re.fullmatch(r"20\d\d\.\d\d?(\.\d+)?", firmware):
        raise InputError(f"--firmware {firmware}: expected a release, such as 2025.02")
    base = own.scenario.vehicle if own else load_vehicle(vehicle)
    try:
        flight = from_flight_log(own) if own else read_recording(log, base, firmware or DEFAULT_FIRMWARE, choice)
        fit = identify(flight, base)
    except InputError as error:
        raise InputError(f"cannot identify from {log}: {str(error).removeprefix(f'{log}: ')}") from None
    if own and own.damage:
        print(f"warning: {own.damage}; the readable part was used", file=sys.stderr)
    folder = output_folder(out, "identification", keep=("vehicle.toml", "fit.png"))
    files = {"vehicle": str(folder / "vehicle.toml"), "figure": str(folder / "fit.png")}
    write_vehicle(folder / "vehicle.toml", base, fit.quantities, flight.latency)
    with drafted(folder / "fit.png") as draft:
        write_fit_figure(draft, flight, fit)
    residual = math.degrees(tilt_error(flight, fit.tilt))
    if as_json:
        print_json(files | fit.quantities | {"attitude_rms_deg": residual, "notes": flight.notes})
        return
    for note in flight.notes:
        print(note)
    for name, found in fit.quantities.items():
        interval = f"{found.value:.4g} {found.unit} (95 %: {found.low:.4g} to {found.high:.4g})"
        print(f"{name:20}{interval if found.determined else 'not determined by this log; left as it was'}")
    print(f"Attitude residual {residual:.2f}° RMS\nVehicle: {files['vehicle']}\nFigure:  {files['figure']}")
