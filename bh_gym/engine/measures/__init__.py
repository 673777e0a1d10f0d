"""What the state says of an episode so far: its metrics, its distributions and its places.

It may import `engine` and the layers below it.
"""
