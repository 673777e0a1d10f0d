"""Many episodes: workers, saved jobs, intervals and tables.

It may import `episodes`, `bound` and the layers below them.
"""
