"""The Gymnasium face of the simulator: spaces, single and batched envs, and rendering.

It may import `engine` and the layers below it.
"""
