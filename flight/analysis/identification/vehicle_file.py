"""Writes a fit as a vehicle file."""

from pathlib import Path
from typing import Any

import msgspec
import tomlkit

from cfsafe.flight.analysis.identification.fitting import GAIN_BOUNDS, Quantity
from cfsafe.flight.files import drafted
from cfsafe.flight.settings.loading import convert
from cfsafe.flight.settings.vehicle import Vehicle

# One flight on one battery shows less than later ones will vary, so a range is at least this wide each way.
_LEAST_SPREAD = {
    "attitude_gain": 0.05,
    "attitude_delay": 0.01,
    "attitude_total_lag": 0.015,
    "position_noise": 0.0005,
}
_LEAST_THRUST_SPREAD = 0.05  # as a share
_LEAST_DRAG_SPREAD = 0.2  # as a share
_LATENCY_HEADROOM = 1.5  # times the measured latency, which the range must reach


def _range(quantity: Quantity, spread: float, scale: float = 1.0) -> list[float]:
    """The quantity's interval in units of `scale`, widened to at least `spread` on each side of its value."""
    low = min(quantity.low / scale, quantity.value / scale - spread)
    high = max(quantity.high / scale, quantity.value / scale + spread)
    return [round(max(low, 0.0), 5), round(high, 5)]


def write_vehicle(path: Path, base: Vehicle, quantities: dict[str, Quantity], latency: float | None) -> None:
    """Writes the base vehicle with the fitted values. What the flight did not determine stays as it was."""
    known = {name: quantity for name, quantity in quantities.items() if quantity.determined}
    values = msgspec.json.decode(msgspec.json.encode(base))
    ranges = values["uncertainty"]
    fitted: dict[str, Any] = {name: round(known[name].value, 5) for name in known if name in values}
    ranges |= {name: _range(known[name], spread) for name, spread in _LEAST_SPREAD.items() if name in known}
    if thrust := known.get("thrust_gain"):
        ranges["thrust_scale"] = _range(thrust, _LEAST_THRUST_SPREAD, thrust.value)
    if drag := known.get("drag_horizontal"):
        vertical = known["drag_vertical"].value if "drag_vertical" in known else base.drag[1]
        fitted["drag"] = [round(drag.value, 5), round(vertical, 5)]
        ranges["drag_scale"] = _range(drag, _LEAST_DRAG_SPREAD, drag.value)
    if latency is not None:
        shortest, longest = ranges["latency"]
        ranges["latency"] = [round(min(shortest, latency), 4), round(max(longest, _LATENCY_HEADROOM * latency), 4)]
    least_gain, greatest_gain = GAIN_BOUNDS
    ranges["attitude_gain"] = [min(max(end, least_gain), greatest_gain) for end in ranges["attitude_gain"]]
    values |= fitted
    convert(values, Vehicle, "the fitted vehicle")

    document = tomlkit.document()
    document.add(tomlkit.comment("Written by `cfsafe identify`. SI units; docs/settings.md explains each key."))
    tables_last = sorted(values.items(), key=lambda entry: isinstance(entry[1], dict))
    for name, value in tables_last:
        item = tomlkit.item(value)
        document.add(name, item.comment("fitted") if name in fitted else item)
    with drafted(path) as draft:
        draft.write_text(tomlkit.dumps(document), "utf-8")
