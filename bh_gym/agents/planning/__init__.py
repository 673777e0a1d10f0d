"""Agents that look ahead or follow a plan: the planner, the window planner, and a plan file.

It may import `agents.classical` and the layers below it.
"""
