"""Takes a tick's state to the compiled safety filter, with the barriers that are worked out in Python."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec.structs import astuple, replace

from cfsafe.flight.compiled import Record, array_kernel, entry_point
from cfsafe.flight.control import problem
from cfsafe.flight.control.constraints import DisturbanceBound, reach
from cfsafe.flight.control.jerk_limit import JERK_LIMIT, expected_cross_talk, filter_smoothly
from cfsafe.flight.control.neighbours import NO_NEIGHBOURS, neighbour_table
from cfsafe.flight.control.parameters import PARAMETERS, filter_parameters
from cfsafe.flight.control.position_steps import after_step_terms, before_steps, has_stepped, without_step_buffers
from cfsafe.flight.control.problem import STATUSES, Surroundings
from cfsafe.flight.control.qp import Constraint
from cfsafe.flight.geometry import Arena, Obstacle, Separation, grouped
from cfsafe.flight.geometry.cores import CORE, core_table
from cfsafe.flight.geometry.followed import Followed
from cfsafe.flight.geometry.terms import BarrierTerms, DroneState, drone_state
from cfsafe.flight.records import FilterInput, FilterRecord, Status
from cfsafe.flight.settings.control import FilterSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3

CERTAIN = DisturbanceBound(0.0, 0.0)

_AIRBORNE = 0.06  # m above the floor; lower than this, a landing is as good as over
_NO_TERMS = np.zeros((0, 7))


class FilterCore:
    """The safety filter of one drone among given obstacles. It has no memory."""

    def __init__(
        self, obstacles: Sequence[Obstacle], arena: Arena | None, parameters: Record, minds_neighbours: bool
    ) -> None:
        self.parameters = parameters
        self._buffer = float(parameters["buffer"][0])
        self._lag = float(parameters["barrier_lag"][0])
        self._cores = core_table(obstacles)
        self._groups = grouped([shape for shape in obstacles if shape.block is None], self._buffer)
        self._followed = Followed(obstacles, self._buffer, arena, float(parameters["separation_sideways"][0]))
        self._only_cores = Surroundings(self._cores, _NO_TERMS, NO_NEIGHBOURS)
        self._airborne_above = math.inf if arena is None else arena.min[2] + _AIRBORNE
        self._minds_neighbours = minds_neighbours
        self._is_usable = _compiled(problem.is_usable)
        self._reach = _compiled(_reach) if self._groups else None

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> "FilterCore":
        """The filter that flies this scenario. If it is switched off, only the input and speed limits remain."""
        vehicle = scenario.vehicle
        obstacles, arena = (scenario.obstacles, scenario.arena) if scenario.filter.enabled else ((), None)
        lags = vehicle.modelled_lag, vehicle.modelled_thrust_lag
        parameters = filter_parameters(scenario.filter, arena, scenario.separation, lags, vehicle.attitude_gain)
        return cls(obstacles, arena, parameters, minds_neighbours=scenario.filter.enabled)

    @classmethod
    def alone(
        cls, obstacles: Sequence[Obstacle], arena: Arena | None, settings: FilterSettings, lags: tuple[float, float]
    ) -> "FilterCore":
        """The filter of a drone that has no others about. `lags` are those of its tilt and of its thrust."""
        parameters = filter_parameters(settings, arena, Separation(), lags, tilt_gain=1.0)
        return cls(obstacles, arena, parameters, minds_neighbours=False)

    def apply(
        self, state: FilterInput, nominal: Vec3, speed_limit: float | None, uncertainty: DisturbanceBound = CERTAIN
    ) -> tuple[Vec3, Status]:
        """The acceleration to command, which is always finite and within the limits, and how it came about."""
        drone, around, speed_limit = self.prepare(state, speed_limit, uncertainty)
        u, status = _compiled(_filter_once)(self.parameters, drone, around, uncertainty, nominal, speed_limit)
        return u, STATUSES[status]

    def barriers(self, state: FilterInput, uncertainty: DisturbanceBound) -> list[tuple[BarrierTerms, Constraint]]:
        """Each barrier that could constrain the input at this state, with its constraint."""
        drone, around, _ = self.prepare(state, None, uncertainty)
        if not self._is_usable(drone):
            raise ArithmeticError("the state is not finite")
        return list(zip(*_compiled(_list_barriers)(self.parameters, drone, around, uncertainty), strict=True))

    def prepare(
        self, state: FilterInput, speed_limit: float | None, uncertainty: DisturbanceBound
    ) -> tuple[DroneState, Surroundings, float]:
        """The state, the surroundings and the speed limit, in the form that the kernels take."""
        drone = drone_state(state)
        speed_limit = math.inf if speed_limit is None else speed_limit
        has_only_cores = not (self._groups or state.bodies or state.neighbours) and state.step == ZERO
        if has_only_cores or not self._is_usable(drone):
            return drone, self._only_cores, speed_limit

        terms = []
        if state.bodies:
            terms += self._followed.barrier_terms(state, self._lag)
            speed_limit = max(speed_limit, self._followed.escape_speed(state))
            # A landing has no barrier on the floor, so a body from above could drive the drone into it.
            if state.position[2] > self._airborne_above and self._followed.presses(state):
                state = replace(state, floor=True)
                drone = drone_state(state)
        if has_stepped(state):
            state = without_step_buffers(state)
            terms += self._terms_after_steps(state, uncertainty)
            state = before_steps(state)
            drone = drone_state(state)
        return drone, self._surroundings(state, drone, uncertainty, terms), speed_limit

    def _surroundings(
        self, state: FilterInput, drone: DroneState, uncertainty: DisturbanceBound, terms: list[BarrierTerms]
    ) -> Surroundings:
        """What is round the drone. The barriers of the regions and the moving spheres join the given `terms`."""
        if self._reach is not None:
            within = self._reach(self.parameters, drone, uncertainty)
            for group in self._groups:
                terms = terms + group.barrier_terms(state, within, self._lag)
        rows = np.array([(*normal, *rest) for normal, *rest in terms], dtype=float) if terms else _NO_TERMS
        has_neighbours = state.neighbours and self._minds_neighbours
        neighbours = neighbour_table(state.neighbours) if has_neighbours else NO_NEIGHBOURS
        return Surroundings(self._cores, rows, neighbours)

    def _terms_after_steps(self, state: FilterInput, uncertainty: DisturbanceBound) -> list[BarrierTerms]:
        """The barriers of the position that the source now gives, other than those of followed bodies."""
        drone = drone_state(state)
        around = self._surroundings(state, drone, uncertainty, [])
        terms, _ = _compiled(_list_barriers)(self.parameters, drone, around, uncertainty)
        return after_step_terms(terms, state.step, self._buffer + state.extra_buffer)


class JerkLimitedFilter:
    """The safety filter as a flight uses it, with a bound on how fast its command changes."""

    def __init__(self, core: FilterCore) -> None:
        self._core = core
        self._filter = _compiled(_filter_with_memory)
        self._expected_cross_talk = _compiled(_cross_talk)
        _compiled(_list_barriers)  # now, as a step of the position would need it in the air
        self._memory = np.zeros(1, JERK_LIMIT)
        self._memory["time"] = -math.inf

    def apply(self, state: FilterInput, nominal: Vec3, speed_limit: float | None, yaw_rate: float) -> FilterRecord:
        """Filters the nominal, and returns the result with all that it rests on."""
        cross_talk = self._expected_cross_talk(self._memory, state.t, yaw_rate)
        drone, around, speed = self._core.prepare(state, speed_limit, DisturbanceBound(cross_talk, 0.0))
        u, status, by_barrier = self._filter(
            self._memory, self._core.parameters, drone, around, nominal, speed, cross_talk
        )
        return FilterRecord(
            *astuple(state),
            nominal=nominal,
            filtered=u,
            status=STATUSES[status],
            by_barrier=by_barrier,
            speed_limit=speed_limit,
            cross_talk=cross_talk,
        )

    def assume_sent(self, command: Vec3) -> None:
        """Goes on from this command, in place of its own last one."""
        self._memory["command"] = command


# The entry points. Python passes a record as an array of one, which numba takes in far faster.


def _reach(parameters: Record, state: DroneState, uncertainty: DisturbanceBound) -> float:
    return reach(parameters[0], state, uncertainty)


def _cross_talk(memory: Record, t: float, yaw_rate: float) -> float:
    return expected_cross_talk(memory[0], t, yaw_rate)


@array_kernel
def _filter_once(
    parameters: Record,
    state: DroneState,
    around: Surroundings,
    uncertainty: DisturbanceBound,
    nominal: Vec3,
    speed_limit: float,
) -> tuple[Vec3, int]:
    solution = problem.filter_nominal(parameters[0], state, around, uncertainty, nominal, speed_limit)
    return solution.acceleration, solution.status


@array_kernel
def _filter_with_memory(
    memory: Record,
    parameters: Record,
    state: DroneState,
    around: Surroundings,
    nominal: Vec3,
    speed_limit: float,
    cross_talk: float,
) -> tuple[Vec3, int, bool]:
    return filter_smoothly(memory[0], parameters[0], state, around, nominal, speed_limit, cross_talk)


@array_kernel
def _list_barriers(
    parameters: Record, state: DroneState, around: Surroundings, uncertainty: DisturbanceBound
) -> tuple[list[BarrierTerms], list[Constraint]]:
    terms = problem.near_barriers(parameters[0], state, around, uncertainty)
    return terms, problem.barrier_constraints(parameters[0], state, terms, uncertainty)[0]


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point as machine code, for the types of its arguments."""
    parameters = np.zeros(1, PARAMETERS)
    memory = np.zeros(1, JERK_LIMIT)
    state = DroneState(0.0, ZERO, ZERO, ZERO, True, ZERO, 0.0, 0.0, True)
    around = Surroundings(np.zeros(1, CORE), _NO_TERMS, NO_NEIGHBOURS)
    examples: dict[Callable[..., Any], tuple[object, ...]] = {
        _reach: (parameters, state, CERTAIN),
        problem.is_usable: (state,),
        _cross_talk: (memory, 0.0, 0.0),
        _filter_once: (parameters, state, around, CERTAIN, ZERO, 0.0),
        _filter_with_memory: (memory, parameters, state, around, ZERO, 0.0, 0.0),
        _list_barriers: (parameters, state, around, CERTAIN),
    }
    machine_code: Callable[..., Any] = entry_point(function, *examples[function])
    return machine_code
