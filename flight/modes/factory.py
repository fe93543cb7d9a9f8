"""Makes the flight mode of each phase."""

import math

from cfsafe.flight.estimation.belief import Belief
from cfsafe.flight.modes.dead_reckoning import DeadReckonLanding
from cfsafe.flight.modes.landing import Braking, Descending, GoToLandingSite, Settling
from cfsafe.flight.modes.mission import Climbing, Holding, Mission
from cfsafe.flight.modes.mode import FlightMode, ModeOutput
from cfsafe.flight.modes.nominals import Nominal, make_nominal
from cfsafe.flight.modes.offboard import Offboard, OffboardTakeoff
from cfsafe.flight.modes.takeoff import Arming, HeadingAlignment, Spooling
from cfsafe.flight.modes.user_nominal import ControllerCall, UserNominal
from cfsafe.flight.planning.navigator import Navigator, standoff
from cfsafe.flight.planning.route import ALIGNMENT_HEIGHT, plan_route
from cfsafe.flight.records import FilterInput, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import LIVE
from cfsafe.flight.vectors import Vec3, clamped

_LEAST_ALIGNMENT_HEIGHT = 0.1  # m, where the first waypoint is lower than the usual one


class ModeFactory:
    """Makes flight modes that share one navigator. Everything slow is worked out here, before the first tick."""

    def __init__(self, scenario: Scenario, user_controller: ControllerCall | None, rank: int) -> None:
        self._scenario = scenario
        self._is_guarded = scenario.nominal.kind == "guard"
        self.navigator = Navigator(scenario, rank)
        self.route = plan_route(scenario, self.navigator.space)
        self.mission: Mission | Offboard
        if self._is_guarded:
            self.mission = Offboard(scenario, self.navigator)
        else:
            self.mission = Mission(self.navigator, self._legs(user_controller), scenario)
        self._stood_at: Vec3 | None = None  # until it has risen from there
        x, y, z = scenario.mission.start
        self._home = x, y, clamped(self.route.waypoints[0][2], z + _LEAST_ALIGNMENT_HEIGHT, z + ALIGNMENT_HEIGHT)

    def make(self, phase: Phase, state: FilterInput | None, belief: Belief, t: float) -> FlightMode:
        """The mode of a phase that begins now. Only those that steer need the state."""
        scenario = self._scenario
        lag = scenario.vehicle.modelled_lag
        if phase in (Phase.SINKING, Phase.WAITING):
            return FlightMode()
        if phase not in LIVE or state is None:
            # An emergency stop is repeated even to a drone that is silent.
            link_timeout = math.inf if phase is Phase.STOPPED else scenario.failsafe.link_timeout
            height = belief.height if belief.airborne and math.isfinite(belief.height) else 0.0
            return Settling(t, link_timeout, height)
        match phase:
            case Phase.ARMING:
                return Arming(t)
            case Phase.SPOOLING:
                self._stood_at = state.position
                return Spooling(state, belief, self.navigator.space.followed, scenario)
            case Phase.PROVING:
                return HeadingAlignment(state, self._home[2], lag)
            case Phase.CLIMBING if self._is_guarded:
                start = self._stood_at or state.position
                self._stood_at = None
                return OffboardTakeoff(scenario, self.navigator, state, start)
            case Phase.CLIMBING:
                return Climbing(state, self.navigator, self.route.waypoints[0], scenario.mission)
            case Phase.MISSION:
                return self.mission
            case Phase.BRAKING:
                return Braking(state, lag)
            case Phase.CLEARING:
                return GoToLandingSite(state, self.navigator, self._home, scenario)
            case Phase.DESCENDING:
                return Descending(state, self.navigator, scenario)
            case _:
                return DeadReckonLanding(state, belief, self.navigator, scenario)

    def waiting_after(self, ended: FlightMode, last: ModeOutput, state: FilterInput) -> FlightMode:
        """The mode that follows one which has ended before the other drones' have. `last` was its last output."""
        is_flying = isinstance(ended, HeadingAlignment | Climbing | Mission)
        return Holding(state, self.navigator, last, self._scenario) if is_flying else ended

    def _legs(self, user_controller: ControllerCall | None) -> list[Vec3 | Nominal]:
        """The waypoints after the first, and then the nominal, between the points where it starts and ends."""
        waypoints = self.route.waypoints
        nominal = UserNominal(self._scenario, user_controller) if user_controller else make_nominal(self._scenario)
        if nominal is None:
            return list(waypoints[1:] or waypoints)
        legs = *waypoints[1:], self._nearest_safe(nominal.start), nominal, self._nearest_safe(nominal.end)
        return [leg for leg in legs if leg is not None]

    def _nearest_safe(self, point: Vec3 | None) -> Vec3 | None:
        if point is None:
            return None
        return self.navigator.space.nearest_free(point, standoff(self._scenario), self.route.waypoints[-1])
