"""Training. Users also import the functions that score an agent from here.

It may import `reports` and the layers below it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bh_gym.errors import require_extra
from bh_gym.reports.comparison.comparing import compare
from bh_gym.scoring.episodes.evaluation import evaluate
from bh_gym.scoring.suite.scoring import benchmark
from bh_gym.train.experiment.args import ExperimentArgs
from bh_gym.train.experiment.run import run_experiment

if TYPE_CHECKING:
    from bh_gym.saved.checkpoints import export_policy
    from bh_gym.train.learning.imitation import imitate
    from bh_gym.train.policies import GeneralistPolicy, GraphPolicy, PointerPolicy

__all__ = [
    "ExperimentArgs",
    "GeneralistPolicy",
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
    "GeneralistPolicy": "train.policies",
    "GraphPolicy": "train.policies",
    "PointerPolicy": "train.policies",
    "export_policy": "saved.checkpoints",
    "imitate": "train.learning.imitation",
}


def __getattr__(name: str) -> Any:
    """Load torch only when something that needs it is asked for."""
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", name, "torch", "stable_baselines3")
    return getattr(importlib.import_module(f"bh_gym.{_NEED_TORCH[name]}"), name)
