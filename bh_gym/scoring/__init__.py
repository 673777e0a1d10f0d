"""Judging agents: one episode, a study of many, and the benchmark.

It may import `saved` and the layers below it.
"""
