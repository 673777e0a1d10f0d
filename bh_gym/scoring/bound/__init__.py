"""The lower bound on the SOD of any policy.

It may import `bh_gym`.
"""
