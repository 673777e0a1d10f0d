"""Batches over several scenarios, and a teacher's labels for them. Nothing here needs torch.

It may import `scoring` and the layers below it.
"""
