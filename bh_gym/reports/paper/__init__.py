"""The paper's evaluation: its experiments, claims, figures and report.

It may import `scoring` and the layers below it.
"""
