"""The strongest hand-made rules, which are the references of suite v2. Read `base.py` first.

It may import `agents.deadlines` and the layers below it.
"""
