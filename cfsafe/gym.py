"""The twin behind the filter, as a Gymnasium environment: `gymnasium.make("cfsafe.gym:Flight-v0")`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    import gymnasium
except ImportError as error:
    raise ImportError("cfsafe.gym needs the extra `gym`: pip install gymnasium") from error

from cfsafe.flight.control.tracking import MOST_WANTED
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.shape import require_point
from cfsafe.flight.settings.loading import DEFAULT_SCENARIO, load_scenario
from cfsafe.flight.settings.overrides import Overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.user_code.user_function import checked_answer
from cfsafe.flight.vectors import add
from cfsafe.sim.stepping import SteppedFlight

__all__ = ["FlightEnv", "controller"]

Observation = NDArray[np.float32]
_MAX_POSITION = 64.0  # m, twice what the drone can report
_MAX_VELOCITY = 32.0  # m/s, twice what the drone can report
_TRUNCATING_REASONS = ("completed", "waypoint_unreachable")  # the time is up; any other end terminates an episode


def _observation(position: ArrayLike, velocity: ArrayLike) -> Observation:
    return np.array((position, velocity), dtype=np.float32).reshape(6)


def _info(flight: SteppedFlight) -> dict[str, Any]:
    """The true clearance during the last step, and what the filter did on its last tick."""
    filtering = flight.last_decision.filtering if flight.last_decision else None
    if filtering is None:
        return {"clearance": flight.clearance, "intervened": False}
    return {
        "clearance": flight.clearance,
        "intervened": bool(filtering.by_barrier),
        # The filter works on commands, which have the disturbance taken off. The policy never sees that.
        "wanted": np.array(add(filtering.nominal, filtering.disturbance)),
        "filtered": np.array(add(filtering.filtered, filtering.disturbance)),
        "status": filtering.status.value,
    }


def controller(policy: Callable[[Observation], Any]) -> Callable[[float, ArrayLike, ArrayLike], Any]:
    """Turns a policy of the environment into the `nominal` of `cfsafe.rehearse` and `cfsafe.fly`."""
    return lambda t, position, velocity: policy(_observation(position, velocity))


class FlightEnv(gymnasium.Env[Observation, Any]):
    """One simulated drone behind the safety filter, which a policy flies in place of a user's controller.

    An episode starts at the last waypoint, and lasts for `nominal.duration`.

    An observation is the estimated position and velocity. An action is the acceleration wanted, in m/s² without
    gravity, or a Setpoint. The reward is minus the distance to `goal`, times the step's length. `goal` is the first
    waypoint if left out.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path = DEFAULT_SCENARIO,
        overrides: Overrides = (),
        goal: ArrayLike | None = None,
        filter: bool = True,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("the environment draws nothing; watch a policy with cfsafe.rehearse(..., view=True)")
        self.scenario = load_scenario(scenario, overrides)
        if not filter:
            self.scenario = load_scenario(self.scenario, {"filter.enabled": False})
        self.scenario.require_one_drone("the environment")
        self.goal = tuple(np.ravel(self.scenario.mission.waypoints[0] if goal is None else goal).tolist())
        require_point("goal", self.goal, 3)
        limits = _observation([_MAX_POSITION] * 3, [_MAX_VELOCITY] * 3)
        self.observation_space = gymnasium.spaces.Box(-limits, limits)
        self.action_space = gymnasium.spaces.Box(-MOST_WANTED, MOST_WANTED, (3,))
        self._flight: SteppedFlight | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Takes off and flies the waypoints. A seed gives the twin that `cfsafe.rehearse` has with it."""
        super().reset(seed=seed)
        self.close()
        twin_seed = int(self.np_random.integers(2**62)) if seed is None else seed
        flight = SteppedFlight(self.scenario, twin_seed)
        self._flight = flight
        return _observation(flight.state.position, flight.state.velocity), {"clearance": flight.clearance}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Flies on the action for one period of `nominal.rate`, or one tick.

        An episode terminates at a true violation or a failsafe, and is truncated when its time is up.
        """
        flight = self._flight
        if flight is None:
            raise gymnasium.error.ResetNeeded("call reset() to begin an episode")
        answer = checked_answer(action)
        if answer.failure:
            raise InputError(f"the action is not usable: the policy {answer.failure.removeprefix('it ')}")

        start_time = flight.state.t
        is_asked_again = flight.step(answer)
        state = flight.state
        reward = -math.dist(state.position, self.goal) * (state.t - start_time)
        info = _info(flight)

        terminated = False
        truncated = False
        is_violated = flight.clearance <= 0.0
        if is_violated or not is_asked_again:
            info["end_reason"] = "violated" if is_violated else flight.end_reason
            truncated = info["end_reason"] in _TRUNCATING_REASONS
            terminated = not truncated
            self.close()
        return _observation(state.position, state.velocity), reward, terminated, truncated, info

    def close(self) -> None:
        if self._flight is not None:
            self._flight.close()
            self._flight = None


gymnasium.register("Flight-v0", "cfsafe.gym:FlightEnv")
