"""How any training is validated and recorded, be it a run of `bh-gym train` or a script's experiment.

It may import `scoring` and the layers below it.
"""
