"""The parameters of a simulation: their fields, TOML files, and the bundled ones.

It may import `inputs`.
"""

from bh_gym.scenario.definition import Scenario

__all__ = ["Scenario"]
