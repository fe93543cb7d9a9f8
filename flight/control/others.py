"""The other drones, as gaps for the filter. docs/maths.md shows why two drones' halves keep the whole."""

from math import hypot, sqrt

from cfsafe.flight.geometry import BarrierTerms, Separation
from cfsafe.flight.records import FilterInput, Neighbour
from cfsafe.flight.settings.control import FilterSettings
from cfsafe.flight.vectors import ZERO

_CREDIT = 0.5  # of the speed at which another drone moves away; it may brake at any time
_SLACK = 0.5  # m/s under the braking curve, from which on a row is left out


def pair_buffer(own: float, other: Neighbour) -> float:
    """Two drones' errors are taken to be independent. What they share, such as a room's, cancels between them."""
    return hypot(own, other.buffer)


class Others:
    def __init__(self, separation: Separation, settings: FilterSettings, lag: float) -> None:
        self._separation, self._buffer, self._slope, self._lag = separation, settings.buffer, settings.gamma[0], lag
        self._models_lag = lag > 0.0

    def gaps(self, state: FilterInput, braking: float) -> list[BarrierTerms]:
        """`braking` is the least deceleration that the rows count on."""
        (px, py, pz), (vx, vy, vz), (ax, ay, az) = state.position, state.velocity, state.acceleration or ZERO
        lag, sideways, vertical = self._lag, self._separation.sideways, self._separation.vertical
        wx, wy, wz = vx + lag * ax, vy + lag * ay, vz + lag * az
        own, knee, gaps = self._buffer + state.extra_buffer, braking / self._slope, []
        slack = _SLACK + 0.2 * hypot(wx, wy, wz)  # as the line between the centres is not quite the normal
        is_landing = not state.floor and vz < 0.0
        for other in state.neighbours:
            (ox, oy, oz), (ux, uy, uz), lead = other.position, other.velocity, state.t - other.t
            x, y, z = px - ox - lead * ux, py - oy - lead * uy, pz - oz - lead * uz
            if z < 0.0 and not other.shares:
                z = 0.0  # all the room under it is its own
            across, buffer = hypot(x, y), pair_buffer(own, other)
            if z < 0.0 and is_landing:  # the floor's row is off, so a push downwards would drive it into the floor
                if across < sideways or z < -vertical:
                    continue
                z = 0.0
            distance = hypot(across, z) + 1e-9
            coming = (x * ux + y * uy + z * uz) / distance
            speed = slack - (x * wx + y * wy + z * wz) / distance  # from which it must be able to stop
            if coming > 0.0:
                speed += 0.3 * coming if other.shares else coming
            least = distance - hypot(sideways * across, vertical * z) / distance - buffer
            if least < 0.0 or (speed > 0.0 and least < speed * ((speed + 2.0 * knee) / braking + 2.0 * lag)):
                gaps.append(self._gap((x, y, z, across), state, (wx, wy, wz), other, buffer, braking))
        return gaps

    def _gap(
        self,
        offset: tuple[float, float, float, float],
        state: FilterInput,
        leading: tuple[float, float, float],
        other: Neighbour,
        buffer: float,
        braking: float,
    ) -> BarrierTerms:
        """Each drone brakes its own part of the closing speed within its half of the gap."""
        x, y, z, across = offset
        distance, out, nz = self._separation.facing(across, abs(z))
        nx, ny = (out * x / across, out * y / across) if across > 1e-9 else (out, 0.0)
        nz = nz if z > 0.0 else -nz * other.shares
        (vx, vy, vz), (ux, uy, uz), (ax, ay, az) = state.velocity, other.velocity, other.acceleration
        its_lag = other.lag * self._models_lag
        coming = nx * ux + ny * uy + nz * uz
        pushing = nx * ax + ny * ay + nz * az
        size = distance - buffer + max(self._lag, its_lag) * (nx * vx + ny * vy + nz * vz - coming)
        coming += its_lag * pushing
        rate, drift = nx * leading[0] + ny * leading[1] + nz * leading[2], -max(pushing, 0.0)
        size = 0.5 * size if other.shares and size > 0.0 else size
        if coming < 0.0:
            return BarrierTerms(nx, ny, nz, size, rate - _CREDIT * coming, _CREDIT * drift, other.is_adrift)
        if other.shares:  # only what it comes on too fast is ours to take up
            allowed = min(self._slope * size, sqrt(2.0 * braking * size)) if size > 0.0 else 0.0
            return BarrierTerms(nx, ny, nz, size, rate - max(coming - allowed, 0.0), 0.0)
        return BarrierTerms(nx, ny, nz, size, rate - coming, drift, other.is_adrift)
