"""Runs train/qmix.py as this module, for programs that were written against 0.3.0."""

from pathlib import Path

__file__ = str(Path(__file__).resolve().parents[2] / "train" / "qmix.py")  # `--help` reads its texts from this file
exec(compile(Path(__file__).read_bytes(), __file__, "exec"))
