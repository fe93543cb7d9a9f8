"""What verification assumes about the path between samples."""

from typing import Annotated

from cfsafe.flight.schema import Table, key


class VerifySettings(Table, frozen=True):
    """Assumptions behind the certified clearance."""

    max_acceleration: Annotated[float, key("Largest acceleration between samples", "m/s²", gt=0, le=1e3)] = 15.0
    position_uncertainty: (
        Annotated[float, key("Largest error of a position sample; chosen by its source if left out", "m", ge=0, le=10)]
        | None
    ) = None
