"""Any kind of agent, set up on its env and driven through one episode.

It may import `learning` and the layers below it.
"""
