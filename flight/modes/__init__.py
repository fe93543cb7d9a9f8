"""The flight modes: take-off, the mission, offboard, and the ways down."""
