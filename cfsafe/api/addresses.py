"""Finds the URI of each of a scenario's drones."""

from collections.abc import Mapping, Sequence

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario

Uris = str | Sequence[str] | Mapping[str, str] | None  # one, one for each drone in order, or some by name


def uris_for(scenario: Scenario, given: Uris) -> list[str]:
    """A distinct URI for each drone, in their order. Those that are given replace the scenario's."""
    uris = {drone.name: drone.uri for drone in scenario.drone} or {"": ""}
    if isinstance(given, Mapping):
        for name in given:
            if name not in uris:
                raise InputError(f"uri: the scenario has no drone `{name}`")
        uris |= given
    elif given:
        listed = [given] if isinstance(given, str) else list(given)
        if not scenario.drone:
            listed = listed[-1:]  # as with any repeated option, the last one counts
        if len(listed) != len(uris):
            raise InputError(f"--uri: {len(uris)} drones need one each, in their order, or a `uri` in each [[drone]]")
        uris = dict(zip(uris, listed, strict=True))
    for name, uri in uris.items():
        if not uri:
            raise InputError(f"drone `{name}` has no `uri`" if name else "give the drone's address with --uri")
        if list(uris.values()).count(uri) > 1:
            raise InputError(f"--uri: {uri} is given for two drones")
    return list(uris.values())
