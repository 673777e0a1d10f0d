"""Hand-made schedulers for bits that have deadlines.

It may import `agents.searches` and the layers below it.
"""
