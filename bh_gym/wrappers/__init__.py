"""Other views of an env, each for a single env and for a batch. `info["sod"]` stays the true SOD under all.

It may import `agents` and the layers below it.
"""

from bh_gym.wrappers.cells import CellObservation, VectorCellObservation
from bh_gym.wrappers.metrics import EpisodeMetrics, VectorEpisodeMetrics
from bh_gym.wrappers.observations import (
    CompactObservation,
    ScaledObservation,
    VectorCompactObservation,
    VectorScaledObservation,
)
from bh_gym.wrappers.picks import DiscreteActions, VectorDiscreteActions
from bh_gym.wrappers.reward import TrainingReward, VectorTrainingReward
from bh_gym.wrappers.scores import ScoreActions, VectorScoreActions
from bh_gym.wrappers.weights import VectorWeightActions, WeightActions

__all__ = [
    "CellObservation",
    "CompactObservation",
    "DiscreteActions",
    "EpisodeMetrics",
    "ScaledObservation",
    "ScoreActions",
    "TrainingReward",
    "VectorCellObservation",
    "VectorCompactObservation",
    "VectorDiscreteActions",
    "VectorEpisodeMetrics",
    "VectorScaledObservation",
    "VectorScoreActions",
    "VectorTrainingReward",
    "VectorWeightActions",
    "WeightActions",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # datasets store it, so it must not depend on the file
