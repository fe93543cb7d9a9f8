"""From a setpoint to a safe command: the HOCLF, the tracking law, yaw, the barrier constraints and the QP."""
