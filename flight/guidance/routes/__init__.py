"""Ways round obstacles."""
