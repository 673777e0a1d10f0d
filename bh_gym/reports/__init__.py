"""What is made from scored episodes: the paper's figures, checks of the link, time plans and the viewer.

It may import `scoring` and the layers below it.
"""
