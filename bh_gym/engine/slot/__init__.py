"""One slot. `path.py` lists its steps in order, and each other file holds one or two of them.

It may import the rest of `engine` and the layers below it.
"""
