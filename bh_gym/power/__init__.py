"""The power stage (eq. 14): the split of P_max among the lit beams that minimises the slot's SOD.

It may import `physics` and the layers below it.
"""

from bh_gym.power.stage import PowerSolution, solve_power

__all__ = ["PowerSolution", "solve_power"]
