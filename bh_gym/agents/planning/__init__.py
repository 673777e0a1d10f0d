"""Agents that look ahead or follow a plan: the planner, the window planner, and a plan file.

It may import `agents.classical`, `agents.base` and `bh_gym`.
"""
