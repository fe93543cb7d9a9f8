"""The terminal during a flight."""
