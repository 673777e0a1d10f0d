"""A script's own learner, with the options, the learning curve and the final score that all such scripts share.

Checkpoints of `train/dqn.py` name the module `args`, so that must not move.
It may import `scoring` and the layers below it.
"""
