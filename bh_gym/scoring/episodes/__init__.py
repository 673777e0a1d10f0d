"""An agent, set up on the env that its terms ask for and driven through one episode.

It may import `scoring.adapters` and the layers below it.
"""
