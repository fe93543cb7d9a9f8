"""The bits of the firmware's log variable `supervisor.info`."""

CAN_BE_ARMED = 1 << 0
ARMED = 1 << 1
ARMS_ITSELF = 1 << 2
CAN_FLY = 1 << 3
FLYING = 1 << 4
TUMBLED = 1 << 5
LOCKED = 1 << 6
CRASHED = 1 << 7
PLANNER_ACTIVE = 1 << 8  # the high-level commander has a path
PLANNER_FINISHED = 1 << 9
DECK_FAULT = 1 << 11  # locks the drone in flight
