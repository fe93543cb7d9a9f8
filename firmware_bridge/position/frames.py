"""What any mocap system delivers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol


class MocapFrame(NamedTuple):
    """What the cameras saw at one time, in metres, on the stream's own axes."""

    stamp: float  # Clock time of the exposure
    bodies: Mapping[str, Sequence[float]]  # x, y, z, qx, qy, qz, qw of each rigid body that is tracked
    markers: Sequence[Sequence[float]] = ()  # x, y, z of each marker that belongs to no body


class MocapFeed(Protocol):
    """A source of mocap frames, real or simulated."""

    @property
    def failure(self) -> str:
        """Why no frame will ever come again; empty while one may."""

    @property
    def status(self) -> str:
        """How far the client has got with its server, if it can tell."""

    def frames(self) -> Sequence[MocapFrame]:
        """Returns the frames that arrived since the last call. Does not block."""
