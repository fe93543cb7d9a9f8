"""A motor tries to swing a pendulum over. HOCBF-II keeps it within one radian of hanging (degree 2)."""

import numpy as np
import sympy

from cfsafe.theory import Hocbf2, SafetyCondition, System

angle, rate = sympy.symbols("angle rate")
pendulum = System([angle, rate], f=[rate, -9.81 * sympy.sin(angle)], g=[0, 1])
safety = SafetyCondition(pendulum, 1 - angle**2, Hocbf2([10, -10]))

x, widest = np.array([0.1, 0.0]), 0.0
for _ in range(4000):
    x += 0.001 * pendulum.rate(x, safety.optimal(x, nominal=[15.0]))
    widest = max(widest, abs(x[0]))
print(f"widest swing: {widest:.3f} rad of 1")
