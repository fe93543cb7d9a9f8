"""A recorded path."""

from dataclasses import dataclass

from flight.vectors import Array


@dataclass(frozen=True)
class Track:
    source: str  # where the positions come from, for a person
    t: Array  # (N,) s, in the order recorded
    positions: Array  # (N, 3) m; NaN where the drone was flying but not measured
    damage: str = ""  # why the record may be incomplete in a way that its times do not show
    timing_error: float = 0.01  # s by which a timestamp may be off before a step counts as a jump
