"""What the air and the rain do to a link.

It may import the rest of `physics` and the layers below it.
"""
