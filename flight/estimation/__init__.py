"""State, disturbance, gating and heading."""
