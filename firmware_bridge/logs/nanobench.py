"""The earlier name of `read_recording`."""

from firmware_bridge.logs.quantities import read_recording as read_nanobench

__all__ = ["read_nanobench"]
