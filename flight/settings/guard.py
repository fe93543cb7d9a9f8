"""How `cfsafe guard` treats a program."""

from typing import Annotated, Literal

from cfsafe.flight.schema import Table, key


class GuardSettings(Table, frozen=True):
    """The coordinates and the time-outs of a guarded program."""

    frame: Annotated[
        Literal["room", "start"], key("The program's coordinates: the room's, or with its start as the origin")
    ] = "room"
    connect_timeout: Annotated[
        float, key("Gives up on a program that has not connected by then", "s", ge=1, le=1800)
    ] = 30.0
    hover_timeout: Annotated[
        float, key("Lands if no command follows a finished high-level move for this long", "s", ge=1, le=600)
    ] = 30.0
