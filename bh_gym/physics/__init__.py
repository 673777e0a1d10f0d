"""One file per physical model: ground, orbit, antenna, link, rain and traffic.

It may import `scenario`, `inputs` and `compute`.
"""
