"""Any kind of agent, set up on its env and driven through one episode.

`contract.py` says what every agent becomes, and `sources.py` turns each kind into that. Read those two first.

It may import `saved` and the layers below it.
"""
