"""The paper for any control-affine system. Only `system` imports sympy."""
