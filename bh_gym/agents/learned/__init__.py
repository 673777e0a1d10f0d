"""Trained policies that run without torch, and the shipped weights.

It may import `agents.base` and `bh_gym`.
"""
