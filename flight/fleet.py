"""The controllers of all the drones. Each decides for itself, once it has been told where the others are."""

from collections.abc import Sequence

from cfsafe.flight.controller import Controller
from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import Inputs, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.coordinator import FleetCoordinator


class Fleet:
    """A controller for each of a scenario's drones. Like each of them, it depends only on the inputs given so far."""

    def __init__(self, scenario: Scenario, asks: Sequence[ControllerCall | None]) -> None:
        drones = zip(scenario.by_drone().items(), asks, strict=True)
        self.controllers = [Controller(drone, ask, name, rank) for rank, ((name, drone), ask) in enumerate(drones)]
        self._coordinator = FleetCoordinator(scenario)

    @property
    def is_done(self) -> bool:
        return all(controller.phase is Phase.DONE for controller in self.controllers)

    def exchange_states(self, inputs: Sequence[Inputs]) -> None:
        """Begins each drone's tick, and tells each of the others. Each controller's `step` then finishes its tick."""
        controllers = self.controllers
        if len(controllers) < 2:
            return
        commands = self._coordinator.commands([controller.progress for controller in controllers], inputs)
        broadcasts = tuple(map(Controller.broadcast, controllers, inputs, commands))
        for rank, controller in enumerate(controllers):
            controller.set_neighbours(broadcasts[:rank] + broadcasts[rank + 1 :])
