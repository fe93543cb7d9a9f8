"""The flight log: one MCAP file of JSON messages per flight."""

from cfsafe.flight.log.format import LOG_VERSION
from cfsafe.flight.log.reader import FlightLog, read_flight_log
from cfsafe.flight.log.writer import FlightLogWriter

__all__ = ["LOG_VERSION", "FlightLog", "FlightLogWriter", "read_flight_log"]
