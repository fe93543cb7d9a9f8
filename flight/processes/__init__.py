"""Starts and talks to another process. It knows nothing of flight."""
