"""The flight log: one MCAP file of JSON messages per flight."""

from flight.log.format import LOG_VERSION
from flight.log.reader import FlightLog, read_flight_log
from flight.log.writer import FlightLogWriter

__all__ = ["LOG_VERSION", "FlightLog", "FlightLogWriter", "read_flight_log"]
