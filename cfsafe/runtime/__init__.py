"""The processes of a flight on the wall clock, and the operator who watches it."""
