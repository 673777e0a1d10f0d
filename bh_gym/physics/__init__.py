"""One file per physical model: ground, orbits, antenna, link, rain, traffic and the sweep.

It may import `scenario`, `inputs` and `compute`.
"""
