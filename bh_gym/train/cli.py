"""The entry point that an editable install of 0.3.0 or earlier calls."""

from bh_gym.cli.main import main

__all__ = ["main"]
