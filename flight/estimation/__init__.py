"""Estimates the drone's state from its IMU and one position source, and decides whether that source can be trusted.

`estimator.py` is the way in, and `step.py` shows one tick. docs/maths.md has the equations. All times in this folder
are flight times, and horizontal vectors are complex numbers, x + iy.
"""
