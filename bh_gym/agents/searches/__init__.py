"""Searches for the cells in which the beams deliver the most `Worth`, and the agent that is a rule plus a search.

`kinds.py` has the searches, and `agent.py` the agent. The other two files hold kernels.

It may import `agents.classical`, `agents.planning` and the layers below them.
"""
