"""What training saves, and how it is opened again: run directories, checkpoints and their statistics.

It may import `agents` and the layers below it.
"""
