"""Training the guided policy.

It may import `train.learning` and the layers below it.
"""
