"""Readers for the files that users bring.

It may import `errors`.
"""
