"""The benchmark's suites: frozen tasks and references, and the score.

It may import `studies` and the layers below it.
"""
