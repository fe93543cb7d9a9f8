"""What a log is judged against."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Obstacle, Separation, Shape
from cfsafe.flight.settings.loading import convert, load_scenario, with_overrides
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.verification import VerifySettings


@dataclass(frozen=True)
class Criteria:
    """The barriers and assumptions that the user gave. Our own logs bring a scenario, which `scenario` replaces."""

    scenario: Scenario | None = None
    obstacles: Sequence[Obstacle] = ()  # in addition to a scenario's
    overrides: Sequence[str] = ()
    max_acceleration: float | None = None  # m/s²
    position_uncertainty: float | None = None  # m
    start: float | None = None  # s; only this stretch is judged
    end: float | None = None
    separation: Separation | None = None  # with it, another tool's log is taken for one of several drones
    clock_offsets: tuple[float, ...] | None = None  # s by which each drone's clock is ahead, in another tool's logs

    @property
    def judges_separation(self) -> bool:
        return self.separation is not None or (self.scenario is not None and len(self.scenario.drone) > 1)


def criteria_for(scenario: Scenario | str | Path | None, obstacles: Sequence[Obstacle] | Obstacle) -> Criteria:
    """Builds the criteria from the arguments of a public function."""
    shapes = [obstacles] if isinstance(obstacles, Obstacle) else list(obstacles)
    if not all(isinstance(shape, Obstacle) for shape in shapes):
        raise InputError('obstacles are shapes, such as cfsafe.Sphere((0, 0, 1), 0.5) or cfsafe.Region("2 - z")')
    return Criteria(None if scenario is None else load_scenario(scenario), shapes)


def checked_separation(semi_axes: Sequence[float]) -> Separation:
    """Builds a separation from its sideways and vertical semi-axes, or raises InputError."""
    if len(semi_axes) != 2:
        raise InputError(f"separation: expected two numbers, sideways and vertical, got {list(semi_axes)}")
    return convert({"sideways": semi_axes[0], "vertical": semi_axes[1]}, Separation, "separation")


def checked_offsets(offsets: Sequence[float]) -> tuple[float, ...]:
    """Returns the clock offsets, or raises InputError if one is not finite."""
    if not np.isfinite(offsets).all():
        raise InputError(f"--clock-offsets: expected a number of seconds for each drone, got {list(offsets)}")
    return tuple(offsets)


def resolve(criteria: Criteria, scenario: Scenario | None) -> tuple[dict[str, Shape], VerifySettings, Separation]:
    """Combines the criteria with a scenario into the named barriers, the assumptions and the separation."""
    if criteria.overrides:
        if scenario is None:
            raise InputError("--set needs a scenario to change; give --scenario")
        scenario = with_overrides(scenario, criteria.overrides)
    barriers = scenario.named_barriers() if scenario else {}
    for shape in criteria.obstacles:
        index = sum(name.startswith(shape.kind) for name in barriers)
        barriers[f"{shape.kind}[{index}]"] = shape
    base = scenario.verify if scenario else VerifySettings()
    acceleration = base.max_acceleration if criteria.max_acceleration is None else criteria.max_acceleration
    error = base.position_uncertainty if criteria.position_uncertainty is None else criteria.position_uncertainty
    if not (0 < acceleration < np.inf and 0 <= (error or 0.0) < np.inf):
        raise InputError("the acceleration limit must be positive and the position uncertainty not negative")
    separation = criteria.separation or (scenario.separation if scenario else Separation())
    return barriers, VerifySettings(acceleration, error), separation


def without_uncertainty(scenario: Scenario) -> Scenario:
    """Drops a scenario's position uncertainty, which is about measured poses and not about the twin's truth."""
    return msgspec.structs.replace(scenario, verify=VerifySettings(scenario.verify.max_acceleration))
