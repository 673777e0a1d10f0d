"""Each kind of agent that a user may give, made to follow `scoring/contract.py`. All guessing about agents is here.

Read `sources.py` first. It tells the kinds apart, and the other files each answer one question about a user's code.

It may import `scoring.contract`, `saved` and the layers below them.
"""
