"""The torch policies. Checkpoints pickle them by these names, so none may move.

It may import `agents` and `bh_gym`.
"""

from bh_gym.train.policies.pointer import CompactExtractor, PointerPolicy

__all__ = ["CompactExtractor", "PointerPolicy"]

for _name in __all__:
    globals()[_name].__module__ = __name__
