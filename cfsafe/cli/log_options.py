"""The options with which `verify` and `report` read a log."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfsafe.flight.errors import InputError

if TYPE_CHECKING:
    from cfsafe.api.criteria import Criteria
    from cfsafe.firmware_bridge.importers import Choice
    from cfsafe.flight.geometry import Obstacle

_MAX_RATE = 1e6  # Hz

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
    """Parses an option's numbers. `form` names them, with those that may be left out in brackets: X,Y[,YAW]."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    required_part, _, _ = form.partition("[")
    if not len(required_part.split(",")) <= len(values) <= len(form.split(",")):
        raise InputError(f"{flag}={text}: expected {form}, in metres")
    return values


def _offsets(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--clock-offsets={text}: expected a number of seconds for each drone, as in 0,3.2") from None


def column_names(text: str | None) -> tuple[str, ...]:
    """Parses one --columns."""
    return tuple(name.strip() for name in text.split(",")) if text else ()


def checked_rate(rate: float | None) -> float | None:
    if rate is not None and not 0 < rate <= _MAX_RATE:
        raise InputError(f"--rate must be above 0 and at most 1e6 Hz, got {rate:g}")
    return rate


def parse(context: typer.Context) -> tuple["Criteria", list["Choice"]]:
    """Parses these options into what to judge against, and how to read the log: a choice for each --columns."""
    from cfsafe.api.criteria import Criteria, checked_offsets, checked_separation
    from cfsafe.firmware_bridge.importers import Choice
    from cfsafe.flight.settings.loading import load_scenario

    options = context.params
    obstacles = _obstacles(options)
    rate = checked_rate(options["rate"])
    scenario = load_scenario(options["scenario"]) if options["scenario"] else None
    separation = None
    if options["separation"]:
        separation = checked_separation(_numbers(options["separation"], "--separation", "SIDEWAYS,VERTICAL"))
    clock_offsets = None
    if options["clock_offsets"]:
        clock_offsets = checked_offsets(_offsets(options["clock_offsets"]))

    criteria = Criteria(
        scenario=scenario,
        obstacles=obstacles,
        overrides=options["overrides"] or (),
        max_acceleration=options["max_acceleration"],
        position_uncertainty=options["position_uncertainty"],
        start=options["start"],
        end=options["end"],
        separation=separation,
        clock_offsets=clock_offsets,
    )
    choices = [
        Choice(
            track=options["track"],
            body=options["body"],
            columns=column_names(columns),
            units=options["units"],
            time_units=options["time_units"],
            up_axis=options["up_axis"] and options["up_axis"].lower(),
            rate=rate,
        )
        for columns in options["columns"] or [None]
    ]
    return criteria, choices


def _obstacles(options: dict[str, Any]) -> list["Obstacle"]:
    from cfsafe.flight.geometry import Box, Capsule, Cylinder, Region, Sphere

    obstacles: list[Obstacle] = []
    for text in options["sphere"] or ():
        x, y, z, radius = _numbers(text, "--sphere", "X,Y,Z,R")
        obstacles.append(Sphere((x, y, z), radius))
    for text in options["cylinder"] or ():
        x, y, radius = _numbers(text, "--cylinder", "X,Y,R")
        obstacles.append(Cylinder((x, y), radius))
    for text in options["box"] or ():
        x, y, z, length, width, height, *yaw = _numbers(text, "--box", "X,Y,Z,DX,DY,DZ[,YAW]")
        obstacles.append(Box((x, y, z), (length, width, height), *yaw))
    for text in options["capsule"] or ():
        x, y, z, far_x, far_y, far_z, radius = _numbers(text, "--capsule", "X,Y,Z,X,Y,Z,R")
        obstacles.append(Capsule((x, y, z), (far_x, far_y, far_z), radius))
    for text in options["region"] or ():
        try:
            obstacles.append(Region(text))
        except InputError as error:
            raise InputError(f"--region: {str(error).replace('`h`', 'the formula', 1)}") from None
    return obstacles
