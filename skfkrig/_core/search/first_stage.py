"""Trend terms for curves, from their two marginal profiles."""

from dataclasses import replace

import numpy as np

from ..kernels.correlation import Layout
from ..kernels.parameters import Parameters, Sites
from ..kernels.trends import Term
from ..linalg import Array
from ..solvers.curves import Curves
from ..solvers.dense import DenseSolver
from ..solvers.gls import OutputLoss
from .forward import forward_path, short_ranged
from .modes import find_modes
from .settings import Settings


def _marginal(
    sites: Sites, y: Array, settings: Settings, most: int
) -> tuple[list[Term], Parameters]:
    Y, ones = ((y - y.mean()) / (y.std() or 1.0))[:, None], np.ones((len(y), 1))
    parameters = find_modes(sites, OutputLoss(Y, ones, "ml"), settings)[0].parameters
    ordinary = DenseSolver(sites, Y, ones, short_ranged(parameters), "ml")
    return forward_path(ordinary, sites.Z, Y, most).best_terms(), parameters


def first_stage(
    sites: Sites, curves: Curves, settings: Settings
) -> tuple[list[Term], list[int], Settings]:
    """Choose trend terms in x and in t by blind kriging of the two marginal profiles.

    This is section 3.1 of the paper. The settings returned start from its estimates.
    """
    level, counts = curves.ranking, curves.seen.sum(0)
    plain = replace(settings, posterior=False, kernels=settings.kernels[:1], time=np.empty((3, 0)))
    in_x, parameters = _marginal(replace(sites, noise=None), level, plain, min(len(level) // 4, 25))
    time, degrees = settings.time.copy(), []
    if len(curves.t) > 4:
        average = np.sum((curves.S - level[:, None]) * curves.seen, axis=0) / counts
        some = np.linspace(0, len(counts) - 1, min(len(counts), 150)).astype(int)
        points = Sites(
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
    return terms, [0] * len(in_x) + degrees, replace(settings, time=time, start=parameters.theta)
