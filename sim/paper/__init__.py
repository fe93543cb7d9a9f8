"""The numerical example of the paper. It needs no PyBullet."""
