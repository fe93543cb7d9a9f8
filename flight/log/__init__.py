"""The flight log: one MCAP file of JSON messages per flight."""

from flight.log.reader import FlightLog, read_flight_log
from flight.log.writer import FlightLogWriter

__all__ = ["FlightLog", "FlightLogWriter", "read_flight_log"]
