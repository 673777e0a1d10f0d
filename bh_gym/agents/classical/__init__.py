"""Hand-made schedulers: JBSPO and the baselines.

It may import `agents.base` and `bh_gym`.
"""
