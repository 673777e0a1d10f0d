"""`compare`: its sweeps, its answer to how much a satellite needs, and the tables and figures of its report.

It may import `scoring` and the layers below it.
"""
