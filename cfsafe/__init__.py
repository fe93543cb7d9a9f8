"""Safe Crazyflie flight."""
