"""Searches for the cells in which the beams deliver the most `Worth`, and the agent that is a rule plus a search.

`kinds.py` and `flexible.py` have the searches, and `agent.py` the agent. The other files hold their games.

It may import `agents.classical`, `agents.planning` and the layers below them.
"""
