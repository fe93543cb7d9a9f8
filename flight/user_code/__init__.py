"""Loads and calls a user's own controller, on a thread or in a process of its own."""
