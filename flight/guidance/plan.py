"""The flight's plan: which guidance each phase gets."""

import math

from flight.estimation.estimator import Estimator
from flight.guidance.external import Ask, External
from flight.guidance.landing import Braking, Clearing, Descending, Retreating, Settling
from flight.guidance.mission import Climbing, Mission, plan_route
from flight.guidance.navigator import Navigator, standoff
from flight.guidance.nominals import Nominal, make_nominal
from flight.guidance.sinking import Sinking
from flight.guidance.stage import Stage
from flight.guidance.takeoff import PROVING_HEIGHT, Arming, Proving, Spooling
from flight.records import Phase, Situation
from flight.safety.attitude import tilt_for
from flight.safety.limits import MIN_THRUST
from flight.settings.scenario import Scenario
from flight.supervision.supervisor import LIVE
from flight.vectors import GRAVITY, Vec3

_UNSEEN_HEIGHT = 0.2  # m that the drone may be higher than is thought


class Plan:
    """Everything slow is worked out here, before the first tick."""

    def __init__(self, scenario: Scenario, estimator: Estimator, ask: Ask | None) -> None:
        self._scenario, self._estimator = scenario, estimator
        self._navigator = Navigator(scenario)
        self.route = plan_route(scenario, self._navigator.space)
        self.mission = Mission(self._navigator, self._legs(ask), scenario.mission.speed)
        self.first_stage = Arming(estimator)
        x, y, z = scenario.mission.start
        self._home = (x, y, min(z + PROVING_HEIGHT, max(self.route.waypoints[0][2], z + 0.1)))

    def _legs(self, ask: Ask | None) -> list[Vec3 | Nominal]:
        space, waypoints = self._navigator.space, self.route.waypoints
        nominal = External(self._scenario, ask) if ask else make_nominal(self._scenario, space)
        if nominal is None:
            return list(waypoints[1:] or waypoints)
        room = standoff(self._scenario)
        start, end = (
            point and space.nearest_free(point, room, waypoints[-1]) for point in (nominal.start, nominal.end)
        )
        return [leg for leg in (*waypoints[1:], start, nominal, end) if leg is not None]

    def stage(self, phase: Phase, state: Situation | None, t: float) -> Stage:
        """Only the phases that steer need the state."""
        scenario, lag = self._scenario, self._scenario.vehicle.attitude_lag
        if phase is Phase.SINKING:
            return Stage()
        if phase not in LIVE or state is None:
            # An emergency stop is repeated even to a drone that is silent.
            return Settling(t, math.inf if phase is Phase.STOPPED else scenario.failsafe.link_timeout)
        match phase:
            case Phase.SPOOLING:
                return Spooling(state, self._estimator)
            case Phase.PROVING:
                return Proving(state, self._home[2], lag, self._estimator.heading)
            case Phase.CLIMBING:
                return Climbing(state, self._navigator, self.route.waypoints[0], scenario.mission.speed)
            case Phase.MISSION:
                return self.mission
            case Phase.BRAKING:
                return Braking(state, lag)
            case Phase.CLEARING:
                return Clearing(state, self._navigator, self._home, scenario)
            case Phase.DESCENDING:
                return Descending(state, self._navigator, self._estimator, scenario)
            case _:
                return Retreating(state, self._navigator, self._estimator, scenario)

    def sinking(self, t: float) -> Sinking:
        """From the estimate as far as it is usable. The ceiling stands in for a height that is not."""
        estimator, arena = self._estimator, self._scenario.arena
        observer, room = estimator.observer, arena.max[2] - arena.min[2]
        height = max(min(room, estimator.height), 0.0) + 0.5 * estimator.allowance.doubt + _UNSEEN_HEIGHT
        speed, hover = observer.velocity[2], (GRAVITY - observer.push[2]) / observer.thrust_scale
        if not estimator.airborne:  # all that is known is that so much has not lifted it for long
            hover = min(max(estimator.response.newest[4], MIN_THRUST), GRAVITY)
        if not math.isfinite(speed + hover):
            speed, hover = 0.0, GRAVITY
        vehicle, trim = self._scenario.vehicle, observer.trim
        roll, pitch = tilt_for((-trim.real, -trim.imag, 0.0), estimator.yaw)
        tilt = (
            (roll / vehicle.attitude_gain, pitch / vehicle.attitude_gain)
            if abs(roll) + abs(pitch) < 1.0
            else (0.0, 0.0)
        )
        return Sinking(vehicle, estimator.climb, t, height, speed, hover, tilt)
