"""The PyBullet twin, rehearsals, campaigns, tuning and the example of the paper."""
