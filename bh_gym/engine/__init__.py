"""The one simulator behind every env: its world, queues, slots and metrics.

It may import `power`, `physics` and the layers below them.
"""
