"""The colours that the report and the figures share."""

from cfsafe.flight.geometry.drawing import Colour, Palette

# For curves, flights or drones, in order.
COLOURS = ("#1f5fbf", "#e08a00", "#2a9d6f", "#8a4fbf", "#17a2c4", "#7a5230", "#777777", "#b5a800", "#d46fa0", "#0b2f5c")
RED = "#b3261e"
GREEN = "#1d7a46"
GREY = "#777777"
ACTED = "#e0249a"  # where a barrier changed the command
ARENA = "#999999"
OBSTACLE_PALETTE = Palette(
    solid=Colour.from_bytes(217, 83, 79, opacity=0.8), margin=Colour.from_bytes(217, 83, 79, opacity=0.25)
)
