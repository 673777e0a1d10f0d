"""Experiments: training, evaluation, studies, reports and the command line."""

from bh_gym.train.evaluation import evaluate

__all__ = ["evaluate"]
