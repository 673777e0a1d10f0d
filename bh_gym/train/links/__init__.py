"""Checks that satellite engineers ask for first: 3GPP's calibration, and hopping against fixed beams.

It may import `studies` and the layers below it.
"""
