"""Brings the drones down when the loop has fallen silent. The radio's process and a rehearsal run the same code."""
