"""A formula h(x, y, z, t) as data: read, evaluated, bounded, and searched for the surface on which it is 0."""
