"""Training the generalist: lessons of imitation, and then generations of evolution strategies. Read `learner.py` first.

It may import `train.learning` and the layers below it.
"""
