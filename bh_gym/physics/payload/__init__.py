"""What a flexible payload can do with its beams: give each a part of the band, and steer and mix them.

It may import the rest of `physics` and the layers below it.
"""
