"""The paper's evaluation: its experiments, claims, figures and report.

It may import `studies` and the layers below it.
"""
