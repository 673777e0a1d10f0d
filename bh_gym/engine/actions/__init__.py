"""The action: the table of its parts, their places in one env's array, and the checks of its entries.

It may import `engine.state` and the layers below `engine`.
"""
