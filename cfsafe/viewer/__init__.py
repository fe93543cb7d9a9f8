"""The live views of a flight: the panel in the terminal, and the 3D page."""
