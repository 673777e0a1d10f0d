"""Judging agents: episodes, workers, saved jobs and tables.

It may import `learning`, `bound` and the layers below them.
"""
