"""A script's own learner, with the options, the learning curve and the final score that all such scripts share.

It may import `train.studies` and the layers below it.
"""
