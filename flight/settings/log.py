"""What the flight log records beyond the loop's own signals."""

import re
from typing import Annotated

from cfsafe.flight.schema import Table, key

MAX_VARIABLES = 100  # the firmware holds 128, ours included


class LogSettings(Table, frozen=True):
    """Further onboard variables for the flight log."""

    variables: Annotated[
        tuple[str, ...], key("Onboard variables to record, by `group.name`", max_length=MAX_VARIABLES)
    ] = ()
    rate: Annotated[float, key("How often the drone sends them, at least", "Hz", ge=1, le=100)] = 50.0

    def __post_init__(self) -> None:
        for name in self.variables:
            if not re.fullmatch(r"[^.\s]+\.[^.\s]+", name):
                raise ValueError(f"`variables` are written `group.name`, such as `gyro.x`, got {name!r}")
            if self.variables.count(name) > 1:
                raise ValueError(f"`variables` has `{name}` twice")
