"""What every program needs on a terminal: typed settings, tables, progress and short errors.

It may import `scenario` and the layers below it.
"""
