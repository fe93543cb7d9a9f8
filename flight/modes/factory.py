"""The flight's plan: which guidance each phase gets."""

import math

from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.modes.landing import Braking, DeadReckonLanding, Descending, GoToLandingSite, Settling
from cfsafe.flight.modes.mission import Climbing, Holding, Mission
from cfsafe.flight.modes.mode import FlightMode
from cfsafe.flight.modes.nominals import Nominal, make_nominal
from cfsafe.flight.modes.offboard import Offboard, OffboardTakeoff
from cfsafe.flight.modes.takeoff import Arming, HeadingAlignment, Spooling
from cfsafe.flight.modes.user_nominal import ControllerCall, UserNominal
from cfsafe.flight.planning.navigator import Navigator, standoff
from cfsafe.flight.planning.route import PROVING_HEIGHT, plan_route
from cfsafe.flight.records import FilterInput, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.table import LIVE
from cfsafe.flight.vectors import Vec3


class ModeFactory:
    """Everything slow is worked out here, before the first tick."""

    def __init__(self, scenario: Scenario, ask: ControllerCall | None, rank: int) -> None:
        self._scenario = scenario
        self._navigator = Navigator(scenario, rank)
        self.traffic = self._navigator.traffic
        self.route = plan_route(scenario, self._navigator.space)
        self._is_guarded = scenario.nominal.kind == "guard"
        self.mission = (
            Offboard(scenario, self._navigator)
            if self._is_guarded
            else Mission(self._navigator, self._legs(ask), scenario)
        )
        self._stood_at: Vec3 | None = None  # until it has risen from there
        x, y, z = scenario.mission.start
        self._home = (x, y, min(z + PROVING_HEIGHT, max(self.route.waypoints[0][2], z + 0.1)))

    def _legs(self, ask: ControllerCall | None) -> list[Vec3 | Nominal]:
        space, waypoints = self._navigator.space, self.route.waypoints
        nominal = UserNominal(self._scenario, ask) if ask else make_nominal(self._scenario)
        if nominal is None:
            return list(waypoints[1:] or waypoints)
        room = standoff(self._scenario)
        start, end = (
            point and space.nearest_free(point, room, waypoints[-1]) for point in (nominal.start, nominal.end)
        )
        return [leg for leg in (*waypoints[1:], start, nominal, end) if leg is not None]

    def holding(self, ended: FlightMode, state: FilterInput) -> FlightMode:
        """What follows a stage that has ended before the other drones' have."""
        is_flying = isinstance(ended, HeadingAlignment | Climbing | Mission)
        return Holding(state, self._navigator, ended, self._scenario) if is_flying else ended

    def stage(self, phase: Phase, state: FilterInput | None, belief: Belief, t: float) -> FlightMode:
        """Only the phases that steer need the state."""
        scenario, lag = self._scenario, self._scenario.vehicle.modelled_lag
        if phase in (Phase.SINKING, Phase.WAITING):
            return FlightMode()
        if phase not in LIVE or state is None:
            # An emergency stop is repeated even to a drone that is silent.
            patience = math.inf if phase is Phase.STOPPED else scenario.failsafe.link_timeout
            return Settling(t, patience, belief.height if belief.airborne and math.isfinite(belief.height) else 0.0)
        match phase:
            case Phase.ARMING:
                return Arming(t)
            case Phase.SPOOLING:
                self._stood_at = state.position
                return Spooling(state, has_flown=belief.heading is Heading.RIGHT)
            case Phase.PROVING:
                return HeadingAlignment(state, self._home[2], lag)
            case Phase.CLIMBING if self._is_guarded:
                spot, self._stood_at = self._stood_at or state.position, None
                return OffboardTakeoff(scenario, self._navigator, state, spot)
            case Phase.CLIMBING:
                return Climbing(state, self._navigator, self.route.waypoints[0], scenario.mission)
            case Phase.MISSION:
                return self.mission
            case Phase.BRAKING:
                return Braking(state, lag)
            case Phase.CLEARING:
                return GoToLandingSite(state, self._navigator, self._home, scenario)
            case Phase.DESCENDING:
                return Descending(state, self._navigator, scenario)
            case _:
                return DeadReckonLanding(state, belief, self._navigator, scenario)
