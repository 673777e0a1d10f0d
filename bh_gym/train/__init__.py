"""Experiments: training, evaluation, studies, reports and the command line.

It may import `agents` and the layers below it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bh_gym.errors import require_extra
from bh_gym.train.episodes.evaluation import evaluate
from bh_gym.train.experiment.args import ExperimentArgs
from bh_gym.train.experiment.run import run_experiment
from bh_gym.train.studies.comparison import compare
from bh_gym.train.suite.scoring import benchmark

if TYPE_CHECKING:
    from bh_gym.train.learning.checkpoints import export_policy
    from bh_gym.train.learning.imitation import imitate
    from bh_gym.train.policies import GraphPolicy, PointerPolicy

__all__ = [
    "ExperimentArgs",
    "GraphPolicy",
    "PointerPolicy",
    "benchmark",
    "compare",
    "evaluate",
    "export_policy",
    "imitate",
    "run_experiment",
]
_NEED_TORCH = {
    "GraphPolicy": "policies",
    "PointerPolicy": "policies",
    "export_policy": "learning.checkpoints",
    "imitate": "learning.imitation",
}


def __getattr__(name: str) -> Any:
    """Load torch only when something that needs it is asked for."""
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", name, "torch", "stable_baselines3")
    return getattr(importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
