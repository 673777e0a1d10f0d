"""The planner, which chooses sinks, cells and power together.

It may import `agents.base` and `bh_gym`.
"""
