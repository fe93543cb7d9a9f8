"""The flags with which `verify` and `report` read a log."""

from typing import TYPE_CHECKING, Annotated

import typer

from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.api.criteria import Criteria
    from cfsafe.firmware_bridge.importers import Choice

Scenario = Annotated[str | None, typer.Option(metavar="FILE", help="Judge against this scenario's barriers.")]
Spheres = Annotated[list[str] | None, typer.Option(metavar="X,Y,Z,R", help="A sphere; R includes the margin.")]
Cylinders = Annotated[list[str] | None, typer.Option(metavar="X,Y,R", help="A vertical cylinder.")]
Boxes = Annotated[list[str] | None, typer.Option(metavar="X,Y,Z,DX,DY,DZ[,YAW]", help="A box: centre, edges, degrees.")]
Capsules = Annotated[list[str] | None, typer.Option(metavar="X,Y,Z,X,Y,Z,R", help="A bar between two points.")]
Regions = Annotated[list[str] | None, typer.Option(metavar="FORMULA", help="Positive where the drone may be.")]
Apart = Annotated[
    str | None, typer.Option(metavar="SIDEWAYS,VERTICAL", help="Judge how far the log's bodies kept apart, m.")
]
Acceleration = Annotated[float | None, typer.Option(help="Largest acceleration between samples, m/s².")]
Uncertainty = Annotated[float | None, typer.Option(help="Largest error of a position, m. Default: by its source.")]
Track = Annotated[str | None, typer.Option(help="Part of the name of the position columns or topic to use.")]
Body = Annotated[str | None, typer.Option(help="The rigid body, marker or drone to use. With --separation, A,B,…")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="T,X,Y,Z", help="A table's columns, by name or by number. With --rate, X,Y,Z. Repeat it for each drone."
    ),
]
ClockOffsets = Annotated[
    str | None, typer.Option(metavar="S,S,…", help="Seconds by which each drone's clock is ahead; 0,0 for one clock.")
]
Units = Annotated[str | None, typer.Option(help="Of position: m, cm or mm.")]
TimeUnits = Annotated[str | None, typer.Option(help="Of a table's time: s, ms, us, ns, min, h or days.")]
UpAxis = Annotated[str | None, typer.Option(help="The log's up axis: z, y, or -z if z points down.")]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="Frames a second, for a table that counts frames or has no time.")
]
From = Annotated[float | None, typer.Option("--from", metavar="T", help="Judge from T s after the first sample.")]
To = Annotated[float | None, typer.Option("--to", metavar="T", help="Judge up to T s after the first sample.")]


def _numbers(text: str, flag: str, form: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if not form.partition("[")[0].count(",") < len(values) <= form.count(",") + 1:
        raise InputError(f"{flag}={text}: expected {form}, in metres")
    return values


def _offsets(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--clock-offsets={text}: expected a number of seconds for each drone, as in 0,3.2") from None


def column_names(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",")) if text else ()


def checked_rate(rate: float | None) -> float | None:
    if rate is not None and not 0 < rate <= 1e6:
        raise InputError(f"--rate must be above 0 and at most 1e6 Hz, got {rate:g}")
    return rate


def parse(context: typer.Context) -> tuple["Criteria", list["Choice"]]:
    """What to judge against, and a choice for each set of --columns."""
    from cfsafe.api.criteria import Criteria, checked_offsets, checked_separation
    from cfsafe.firmware_bridge.importers import Choice
    from cfsafe.flight.geometry import Box, Capsule, Cylinder, Obstacle, Region, Sphere
    from cfsafe.flight.settings.loading import load_scenario

    given = context.params
    spheres = (_numbers(text, "--sphere", "X,Y,Z,R") for text in given["sphere"] or ())
    cylinders = (_numbers(text, "--cylinder", "X,Y,R") for text in given["cylinder"] or ())
    obstacles: list[Obstacle] = [Sphere((x, y, z), radius) for x, y, z, radius in spheres]
    obstacles += [Cylinder((x, y), radius) for x, y, radius in cylinders]
    for text in given["box"] or ():
        x, y, z, length, width, height, *yaw = _numbers(text, "--box", "X,Y,Z,DX,DY,DZ[,YAW]")
        obstacles.append(Box((x, y, z), (length, width, height), *yaw))
    for text in given["capsule"] or ():
        x, y, z, far_x, far_y, far_z, radius = _numbers(text, "--capsule", "X,Y,Z,X,Y,Z,R")
        obstacles.append(Capsule((x, y, z), (far_x, far_y, far_z), radius))
    for text in given["region"] or ():
        try:
            obstacles.append(Region(text))
        except InputError as error:
            raise InputError(f"--region: {str(error).replace('`h`', 'the formula', 1)}") from None
    up_axis = given["up_axis"] and given["up_axis"].lower()
    reading = given["units"], given["time_units"], up_axis, checked_rate(given["rate"])
    scenario = load_scenario(given["scenario"]) if given["scenario"] else None
    limits = given["max_acceleration"], given["position_uncertainty"], given["start"], given["end"]
    apart = given["separation"]
    separation = checked_separation(_numbers(apart, "--separation", "SIDEWAYS,VERTICAL")) if apart else None
    offsets = checked_offsets(_offsets(given["clock_offsets"])) if given["clock_offsets"] else None
    return (
        Criteria(scenario, obstacles, given["overrides"] or (), *limits, separation, offsets),
        [Choice(given["track"], given["body"], column_names(text), *reading) for text in given["columns"] or [None]],
    )
