"""Making policies by PPO and by imitation.

It may import `policies`, `saved` and the layers below them.
"""
