"""Position sources other than the drone's own estimate."""
