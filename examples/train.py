"""A train whose input is jerk stops short of a buffer stop, however hard it is driven (degree 3)."""

import numpy as np
import sympy

from cfsafe.theory import SafetyCondition, System, Zeroing

position, speed, acceleration = states = sympy.symbols("position speed acceleration")
train = System(states, f=[speed, acceleration, 0], g=[0, 0, 1])
safety = SafetyCondition(train, 100 - position, Zeroing([0.2, 0.4, lambda s: s + s**3]))

x = np.array([0.0, 10.0, 0.0])
print("start:", safety.start_failures(x) or "admissible")
for _ in range(4000):
    x += 0.01 * train.rate(x, safety.constrained(x, nominal=[1.0], lower=-5.0, upper=5.0))
print(f"stopped at: {x[0]:.3f} m of 100")
