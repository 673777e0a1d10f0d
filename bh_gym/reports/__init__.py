"""What is made from scored episodes: comparisons, the paper's figures, link checks, time plans and the viewer.

It may import `scoring` and the layers below it.
"""
