"""Fits a vehicle to a recorded flight."""
