"""The torch policies. Checkpoints pickle them by these names, so none may move.

It may import `agents` and `bh_gym`.
"""

from bh_gym.errors import require_extra

require_extra("train", "A torch policy", "torch", "stable_baselines3")

from bh_gym.train.policies.base import CompactExtractor  # noqa: E402
from bh_gym.train.policies.generalist import GeneralistPolicy  # noqa: E402
from bh_gym.train.policies.graph import GraphPolicy  # noqa: E402
from bh_gym.train.policies.pointer import PointerPolicy  # noqa: E402

__all__ = ["CompactExtractor", "GeneralistPolicy", "GraphPolicy", "PointerPolicy"]

for _name in __all__:
    globals()[_name].__module__ = __name__
