"""A flight while it happens: the loop's process, the terminal and the 3D page."""
