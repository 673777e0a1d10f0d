"""The `bh-gym` command. `main.py` lists its subcommands.

It may import every other folder.
"""
