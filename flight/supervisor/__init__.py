"""Conditions, and the table from conditions to phases."""
