"""The rules of a slot, such as the time that a beam loses when it moves. `table.py` lists them.

It may import `engine.state` and the layers below `engine`.
"""
