"""Hand-made schedulers for bits that have deadlines.

It may import `agents.classical` and the layers below it.
"""
