"""Where the satellites are: on ideal circles, or on the passes of real ones.

It may import the rest of `physics` and the layers below it.
"""
