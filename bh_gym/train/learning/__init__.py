"""Making policies: PPO, imitation, run directories and checkpoints.

It may import `policies`, `agents` and `bh_gym`.
"""
