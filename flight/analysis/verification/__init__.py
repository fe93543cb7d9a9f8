"""The verifier: was h positive throughout a recorded flight? It is judged from positions alone.

A `track` is the recorded path. `dropouts` masks what a tracker wrote in place of a measurement, and `uncertainty` and
`steps` say how far the rest may be off. `bounds` limits the path between samples, `sampled_path` applies all that to
one barrier, and `verdict` to a whole room. `separation` does the same for several drones.
"""
