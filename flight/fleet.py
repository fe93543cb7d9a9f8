"""The controllers of all the drones. Each decides for itself, once it has been told where the others are."""

from collections.abc import Sequence

from cfsafe.flight.modes.user_nominal import ControllerCall
from cfsafe.flight.records import Inputs, Phase
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.supervisor.coordinator import FleetCoordinator
from cfsafe.flight.tick import Controller


class Fleet:
    """Like each controller, a deterministic function of the inputs given so far."""

    def __init__(self, scenario: Scenario, asks: Sequence[ControllerCall | None]) -> None:
        drones = zip(scenario.by_drone().items(), asks, strict=True)
        self.controllers = [Controller(own, ask, name, rank) for rank, ((name, own), ask) in enumerate(drones)]
        self._company = FleetCoordinator(scenario)

    @property
    def is_done(self) -> bool:
        return all(controller.phase is Phase.DONE for controller in self.controllers)

    def introduce(self, inputs: Sequence[Inputs]) -> None:
        """Before each controller's step with its own of these inputs."""
        controllers = self.controllers
        if len(controllers) < 2:
            return
        cues = self._company.cues([controller.standing for controller in controllers], inputs)
        seen = tuple(each.observe(own, cue) for each, own, cue in zip(controllers, inputs, cues, strict=True))
        for rank, controller in enumerate(controllers):
            controller.meet(seen[:rank] + seen[rank + 1 :])
