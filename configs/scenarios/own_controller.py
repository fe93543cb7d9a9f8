"""A controller for own-controller.toml. If it fails, or takes over half a second to answer, the drone lands."""

import numpy as np

GOAL = np.array([1.5, 0.4, 1.0])  # m


def control(t: float, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The wanted acceleration in m/s², in the world frame and without gravity."""
    return 3.0 * (GOAL - position) - 3.0 * velocity
