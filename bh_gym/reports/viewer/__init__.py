"""Recorded episodes, and the GIF and the web page that show them.

It may import `scoring` and the layers below it.
"""
