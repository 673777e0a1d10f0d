"""Checks that satellite engineers ask for first: 3GPP's calibration, and hopping against fixed beams.

It may import `scoring` and the layers below it.
"""
