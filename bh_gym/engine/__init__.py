"""The one simulator behind every env. Start with `state.py`, then read `simulator.py` and `slot/path.py`.

It may import `power`, `physics` and the layers below them.
"""
