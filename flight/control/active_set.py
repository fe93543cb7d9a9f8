"""The nearest point to a nominal on two or three rows at once, in plain floats."""

from cfsafe.flight.control.limits import Constraint
from cfsafe.flight.vectors import Vec3

_PARALLEL = 1e-6  # relative determinant below which the rows are too alike to trust the answer


def nearest_on_two(nominal: Vec3, first: Constraint, second: Constraint) -> Vec3 | None:
    """The optimum for these two rows, where the second is known to matter. None if that cannot be vouched for."""
    x, y, z = nominal
    ax, ay, az, bx, by, bz = first.x, first.y, first.z, second.x, second.y, second.z
    aa, ab, bb = ax * ax + ay * ay + az * az, ax * bx + ay * by + az * bz, bx * bx + by * by + bz * bz
    determinant = aa * bb - ab * ab
    if not determinant > _PARALLEL * aa * bb:
        return None
    a_miss, b_miss = first.bound - ax * x - ay * y - az * z, second.bound - bx * x - by * y - bz * z
    a, b = (bb * a_miss - ab * b_miss) / determinant, (aa * b_miss - ab * a_miss) / determinant
    if a < 0.0:  # the second row alone does it
        a, b = 0.0, b_miss / bb
    if b < 0.0:
        return None
    return x + a * ax + b * bx, y + a * ay + b * by, z + a * az + b * bz


def nearest_on_three(nominal: Vec3, first: Constraint, second: Constraint, third: Constraint) -> Vec3 | None:
    """The optimum for two or three of these rows, where the third is known to matter; or None."""
    ax, ay, az, bx, by, bz = first.x, first.y, first.z, second.x, second.y, second.z
    cx, cy, cz = third.x, third.y, third.z
    # The columns of the inverse, times the determinant.
    px, py, pz = by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx
    qx, qy, qz = cy * az - cz * ay, cz * ax - cx * az, cx * ay - cy * ax
    rx, ry, rz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    determinant = ax * px + ay * py + az * pz
    if not determinant * determinant > _PARALLEL:
        return None
    a, b, c = first.bound / determinant, second.bound / determinant, third.bound / determinant
    x, y, z = a * px + b * qx + c * rx, a * py + b * qy + c * ry, a * pz + b * qz + c * rz
    dx, dy, dz = (x - nominal[0]) * determinant, (y - nominal[1]) * determinant, (z - nominal[2]) * determinant
    if dx * px + dy * py + dz * pz < 0.0:
        return nearest_on_two(nominal, second, third)
    if dx * qx + dy * qy + dz * qz < 0.0:
        return nearest_on_two(nominal, first, third)
    return None if dx * rx + dy * ry + dz * rz < 0.0 else (x, y, z)
