"""The class that pickled results of 0.3.0 name."""

from bh_gym.terminal.console import Report

__all__ = ["Report"]
