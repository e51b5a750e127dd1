"""A simulator with a coarse and a fine mesh, whose optima and sensitivities differ."""

from functools import cache

import numpy as np
import pandas as pd
from helpers import design

from skfkrig import Kriging

MESHES = ["rough", "fine"]  # not in the order of the alphabet


def simulator(U, is_fine):
    """The least value is at (0.3, 0.5) on the coarse mesh, and at (0.6, 0.5) on the fine one."""
    a, b = np.asarray(U, dtype=float).T[:2]
    coarse = 4 * (a - 0.3) ** 2 + 1 - np.cos(3 * (b - 0.5))
    return coarse + is_fine * (5 - 2.4 * a)


def runs(n_coarse=25, n_fine=8):
    """Return nested settings, a mask of the fine runs, and the outputs."""
    U = design(n_coarse)
    U, is_fine = np.r_[U, U[:n_fine]], np.arange(n_coarse + n_fine) >= n_coarse
    return U, is_fine, simulator(U, is_fine)


U, IS_FINE, Y = runs()


def frame(U=U, is_fine=IS_FINE):
    mesh = pd.Categorical.from_codes(is_fine.astype(int), MESHES, ordered=True)
    return pd.DataFrame({"a": U[:, 0], "mesh": mesh, "b": U[:, 1]})


@cache
def named_model():
    return Kriging(fidelity_feature="mesh").fit(frame(), Y)
