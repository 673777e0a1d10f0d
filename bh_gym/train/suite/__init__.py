"""The benchmark suite: frozen tasks and references, and the score.

It may import `studies` and the layers below it.
"""
