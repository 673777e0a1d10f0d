"""Compile the kernels that most tests need, beside the linters, so that not every test process compiles them."""

from bh_gym.train import evaluate

evaluate("jbspo", "paper", episode_slots=2)
