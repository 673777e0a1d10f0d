"""Draw several runs' learning curves in one picture: python train/shipped/learning_curve.py OUT.png RUN RUN ..."""

import sys
from pathlib import Path

import numpy as np

from bh_gym.plots import learning_curves

out, *runs = map(Path, sys.argv[1:])
learning_curves({run.name: np.loadtxt(run / "progress.csv", delimiter=",", skiprows=1).T[::2] for run in runs}, out)
