"""Writing an episode's time plan, as a table or for sns3.

It may import `bh_gym`.
"""
