import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from cfsafe.commands.options import JsonOption, OutOption, print_json
from flight.errors import InputError

EXAMPLE = "cfsafe identify logs/calibration/flight.mcap --out my-drone"


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A flight.mcap, or a CSV in NanoBench's layout.")],
    vehicle: Annotated[str, typer.Option(help="The vehicle that flew a CSV; ours name their own.")] = "cf21plus",
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit lag, delay, gain, hover thrust, drag and noise to a flight, and write a vehicle file."""
    from cfsafe.folders import output_folder
    from cfsafe.report.fit_figure import write_fit_figure
    from firmware_bridge.logs.nanobench import read_nanobench
    from flight.analysis.identification.fitting import identify, tilt_error
    from flight.analysis.identification.recording import from_flight_log
    from flight.analysis.identification.vehicle_file import write_vehicle
    from flight.log.reader import FlightLog, is_flight_log, read_head
    from flight.settings.loading import load_vehicle

    own = FlightLog(log) if is_flight_log(read_head(log)) else None
    base = own.scenario.vehicle if own else load_vehicle(vehicle)
    try:
        flight = from_flight_log(own) if own else read_nanobench(log, base)
        fit = identify(flight, base)
    except InputError as error:
        raise InputError(f"cannot identify from {log}: {str(error).removeprefix(f'{log}: ')}") from None
    if own and own.damage:
        print(f"warning: {own.damage}; the readable part was used", file=sys.stderr)
    folder = output_folder(out, "identification", keep=("vehicle.toml",))
    files = {"vehicle": str(folder / "vehicle.toml"), "figure": str(folder / "fit.png")}
    write_vehicle(folder / "vehicle.toml", base, fit.quantities, flight.latency)
    write_fit_figure(folder / "fit.png", flight, fit)
    residual = math.degrees(tilt_error(flight, fit.tilt))
    if as_json:
        print_json(files | fit.quantities | {"attitude_rms_deg": residual})
        return
    for name, found in fit.quantities.items():
        interval = f"{found.value:.4g} {found.unit} (95 %: {found.low:.4g} to {found.high:.4g})"
        print(f"{name:20}{interval if found.determined else 'not determined by this log; left as it was'}")
    print(f"Attitude residual {residual:.2f}° RMS\nVehicle: {files['vehicle']}\nFigure:  {files['figure']}")
