"""Randomised campaigns in the twin, and the search for the smallest safe buffer."""
