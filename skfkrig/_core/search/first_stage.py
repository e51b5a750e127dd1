"""Trend terms for curves, from their two marginal profiles."""

from dataclasses import replace

import numpy as np

from ..kernels.correlation import Layout
from ..kernels.parameters import Hyper, Runs
from ..kernels.trends import Term
from ..linalg import Array
from ..solvers.curves import Curves
from ..solvers.dense import Regression
from ..solvers.gls import Outputs
from .forward import forward_path, short_ranged
from .modes import find_modes
from .settings import Settings


def _marginal(runs: Runs, y: Array, settings: Settings, most: int) -> tuple[list[Term], Hyper]:
    Y, ones = ((y - y.mean()) / (y.std() or 1.0))[:, None], np.ones((len(y), 1))
    hyper = find_modes(runs, Outputs(Y, ones, "ml"), settings)[0].hyper
    ordinary = Regression(runs, Y, ones, short_ranged(hyper), "ml")
    return forward_path(ordinary, runs.Z, Y, most).best_terms(), hyper


def first_stage(
    runs: Runs, curves: Curves, settings: Settings
) -> tuple[list[Term], list[int], Settings]:
    """Choose trend terms in x and in t by blind kriging of the two marginal profiles.

    This is section 3.1 of the paper. The settings returned start from its estimates.
    """
    level, counts = curves.ranking, curves.seen.sum(0)
    plain = replace(settings, posterior=False, kernels=settings.kernels[:1], time=np.empty((3, 0)))
    in_x, hyper = _marginal(replace(runs, noise=None), level, plain, min(len(level) // 4, 25))
    time, degrees = settings.time.copy(), []
    if len(curves.t) > 4:
        average = np.sum((curves.S - level[:, None]) * curves.seen, axis=0) / counts
        some = np.linspace(0, len(counts) - 1, min(len(counts), 150)).astype(int)
        points = Runs(
            (1 - curves.t if curves.backwards else curves.t)[some, None],
            Layout(np.zeros(1, int)),
            curves.kernel.power,
        )
        in_t, along = _marginal(
            points, average[some], Settings((curves.kernel.name,), False, n_restarts=0), 2
        )
        time[0, 0] = np.clip(np.log(along.theta[0]), *time[1:, 0])
        degrees = [term[0] + 1 for term in in_t[1:]]
    terms = [*in_x, *[()] * len(degrees)]
    return terms, [0] * len(in_x) + degrees, replace(settings, time=time, start=hyper.theta)
