"""Trained policies that run without torch, and the shipped weights.

It may import the hand-made agents and the layers below them.
"""
