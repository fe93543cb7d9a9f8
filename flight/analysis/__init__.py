"""After a flight: verification, identification and replay."""
