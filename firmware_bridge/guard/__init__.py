"""The virtual Crazyflie that a guarded program talks to. It sends nothing to a drone, and only asks the loop."""
