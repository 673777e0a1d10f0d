"""One network for every scenario: the table that it reads (`view.py`), and the network as a kernel (`network.py`).

It may import `agents.references` and the layers below it.
"""
