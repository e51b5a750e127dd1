"""Trend terms for curves, from their two marginal profiles (Hung, Joseph and Melkote, 3.1)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.kinds import Layout
from ..kernels.parameters import Parameters, Sites
from ..kernels.trends import Term
from ..linalg import Array
from ..search.forward import forward_path, short_ranged
from ..search.modes import find_modes
from ..search.settings import Settings
from ..solvers.dense import DenseSolver
from ..solvers.gls import OutputLoss
from ..validation.folds import Folds
from .gaps import Curves

# Limits on the terms in x. More can follow a richer mean, but overfit and lengthen the search.
_RUNS_PER_TERM = 4
_MOST_TERMS_IN_X = 25

_MOST_TERMS_IN_T = 2  # linear and quadratic
_LEAST_POINTS = 5  # a shorter grid cannot tell a trend in t from the correlation
_MOST_POINTS = 150  # the profile in t is thinned to this many: its fit has a cubic cost


class FirstStage(NamedTuple):
    """The trend that the marginal profiles suggest, and where to start the second stage."""

    terms: list[Term]  # each term's factor in x
    degrees: list[int]  # the degree of its polynomial in t
    settings: Settings  # these start from the marginal fits' thetas


def first_stage(sites: Sites, curves: Curves, settings: Settings, folds: Folds) -> FirstStage:
    """Choose trend terms in x and in t by blind kriging of the two marginal profiles."""
    terms, parameters_in_x = _fit_profile_in_x(sites, curves, settings, folds)
    degrees = [0] * len(terms)
    time_box = settings.time.copy()

    if len(curves.t) >= _LEAST_POINTS:
        terms_in_t, parameters_in_t = _fit_profile_in_t(curves)
        for term in terms_in_t[1:]:  # the first is the constant, which the terms in x hold
            terms.append(())
            degrees.append(term[0] + 1)  # effect 0 is linear, and effect 1 is quadratic
        _, lower, upper = time_box[:, 0]
        time_box[0, 0] = np.clip(np.log(parameters_in_t.theta[0]), lower, upper)

    settings = replace(settings, time=time_box, start=parameters_in_x.theta)
    return FirstStage(terms, degrees, settings)


def _fit_profile_in_x(
    sites: Sites, curves: Curves, settings: Settings, folds: Folds
) -> tuple[list[Term], Parameters]:
    """Return the terms and parameters for each run's mean over t."""
    run_means = curves.ranking
    no_time = np.empty((3, 0))
    plug_in = replace(settings, posterior=False, kernels=settings.kernels[:1], time=no_time)
    most_terms = min(len(run_means) // _RUNS_PER_TERM, _MOST_TERMS_IN_X)
    return _blind_kriging(replace(sites, noise=None), run_means, plug_in, most_terms, folds)


def _fit_profile_in_t(curves: Curves) -> tuple[list[Term], Parameters]:
    """Return the terms and parameters for the mean curve, once each run's own mean is removed."""
    run_means = curves.ranking
    centred = (curves.S - run_means[:, None]) * curves.seen
    mean_curve = centred.sum(0) / curves.seen.sum(0)

    n_points = len(curves.t)
    kept = np.linspace(0, n_points - 1, min(n_points, _MOST_POINTS)).astype(int)
    t = curves.forward_time(curves.t)[kept]
    one_input = Layout(np.zeros(1, int))
    sites = Sites(t[:, None], one_input, curves.kernel.power)
    plug_in = Settings(kernels=(curves.kernel.name,), posterior=False, n_restarts=0)
    return _blind_kriging(sites, mean_curve[kept], plug_in, _MOST_TERMS_IN_T)


def _blind_kriging(
    sites: Sites, y: Array, settings: Settings, most_terms: int, folds: Folds | None = None
) -> tuple[list[Term], Parameters]:
    """Return the terms that forward selection picks for y, and ordinary kriging's parameters."""
    scale = y.std()
    if scale == 0:
        scale = 1.0
    Y = ((y - y.mean()) / scale)[:, None]
    constant = np.ones((len(y), 1))

    parameters = find_modes(sites, OutputLoss(Y, constant, "ml"), settings)[0].parameters
    ordinary = DenseSolver(sites, Y, constant, short_ranged(parameters), "ml")
    path = forward_path(ordinary, sites.Z, Y, most_terms, folds=folds)
    return list(path.best_terms()), parameters
