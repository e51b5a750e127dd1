"""Bayesian forward selection of trend terms (Joseph, Hung and Sudjianto, 2008)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..kernels.correlation import Correlation
from ..kernels.parameters import Parameters
from ..kernels.profiles import profile
from ..kernels.trends import LINEAR, MainEffects, Term, own_position, own_term
from ..linalg import TINY, Array, dot, independent_columns, root_mean_square, squares
from ..progress import count_step
from ..solvers.dense import DenseSolver
from ..solvers.gls import variance_loss
from ..solvers.held_out import can_be_left_out, held_out_errors
from ..validation.folds import Folds


@dataclass(frozen=True)
class Path:
    """Terms in order of entry, from the constant on, and the fit with each count of them."""

    terms: list[Term]
    cvpe: Array  # (terms, outputs) root mean square held-out errors
    r2: Array  # (terms,) the share of the constant's squared residuals that the trend explains
    candidates: list[Term]
    effects: Array  # (candidates, outputs) estimates with no term in the model, equation 8

    def best_terms(self) -> list[Term]:
        """Return the terms up to the least error on the whole path."""
        squared_errors = np.sum(self.cvpe**2, axis=1)
        last = int(np.argmin(squared_errors))
        return self.terms[: last + 1]


def prior_variances(effects: MainEffects, kernel: Correlation) -> Array:
    """Return each main effect's prior variance, equation 7; an interaction's is a product."""
    theta = kernel.theta[effects.owner]
    # The correlations across half of an input's range, and across all of it.
    near = profile(kernel.name, theta * 0.5**kernel.power)
    far = profile(kernel.name, theta.copy())

    linear = 3 - 3 * far
    quadratic = 3 - 4 * near + far
    constant = 3 + 4 * near + 2 * far
    numeric = np.where(effects.kind == LINEAR, linear, quadratic)
    numeric = np.maximum(numeric, 0) / constant

    n_other_levels = np.maximum(effects.layout.n_levels[effects.owner] - 1, 1)
    contrast = (1 - far) / (1 + n_other_levels * far)
    return np.where(effects.kind < 0, numeric, contrast)


def own_prior_variances(own: Array, ordinary: DenseSolver) -> Array:
    """Return u' R u / 1' R 1 for each column u, of mean 0 and mean square 1 over the runs.

    This is the variance that the process gives to u's coefficient, over that of the constant's.
    On three even levels of one input, it is equation 7.
    """
    if own.shape[1] == 0:
        return np.empty(0)
    R = ordinary.kernel.between(ordinary.points, ordinary.points)
    return np.sum(own * dot(R, own), axis=0) / R.sum()


_LEAST_THETA = 0.04  # the paper's own bound, for inputs on [0, 1]
# A larger sum makes a trend stand out more, under a correlation further from the fitted one.
_LEAST_THETA_SUM = 3


def short_ranged(parameters: Parameters) -> Parameters:
    """Return parameters under which a trend shows: a long range or an additive part absorbs it."""
    theta = np.maximum(parameters.theta, _LEAST_THETA)
    factor = max(1, _LEAST_THETA_SUM / theta.sum())
    return replace(parameters, theta=theta * factor, additive=None)


class _Candidates:
    """All main effects, all products of two that belong to different inputs, and own columns."""

    def __init__(self, ordinary: DenseSolver, Z: Array, own: Array) -> None:
        kernel = ordinary.kernel
        self._own = own
        self.effects = MainEffects(kernel.layout)
        self._Z = Z
        self._U = self.effects.columns(Z)
        owner = self.effects.owner
        self._first, self._second = np.nonzero(owner[:, None] < owner)

        self.terms: list[Term] = [(effect,) for effect in range(len(owner))]
        self.terms += zip(self._first.tolist(), self._second.tolist(), strict=True)
        self.terms += map(own_term, range(own.shape[1]))
        self._untried = np.ones(len(self.terms), dtype=bool)

        main_prior = prior_variances(self.effects, kernel)
        interaction_prior = main_prior[self._first] * main_prior[self._second]
        own_prior = own_prior_variances(own, ordinary)
        self._prior = np.concatenate([main_prior, interaction_prior, own_prior])

    def column(self, term: Term) -> Array:
        """Return a candidate's (runs, 1) values."""
        position = own_position(term)
        if position is not None:
            return self._own[:, [position]]
        return self.effects.basis(self._Z, [term])

    def estimates(self, alpha: Array) -> Array:
        """Return the (candidates, outputs) posterior means of equation 8, given inv(K) residuals.

        All interactions come from one product U' diag(alpha) U of the main effects, so their own
        columns are never built.
        """
        U = self._U
        sums = []
        for weights in alpha.T:
            main = weights @ U
            interactions = dot(U.T * weights, U)[self._first, self._second]
            sums.append(np.concatenate([main, interactions, weights @ self._own]))
        return (self._prior * sums).T

    def take_best(self, estimates: Array, F: Array) -> Term | None:
        """Return the largest untried candidate that can join the trend F, or None.

        It cannot join if F spans it, or if one run alone would decide a coefficient. No
        candidate is tried twice.
        """
        sizes = np.sum(estimates**2, axis=1)
        basis, _ = np.linalg.qr(F)
        while self._untried.any():
            index = int(np.argmax(np.where(self._untried, sizes, -1)))
            self._untried[index] = False
            term = self.terms[index]
            column = self.column(term)
            if independent_columns(column, basis) and can_be_left_out(np.hstack([F, column])).all():
                return term
        return None


class _TrendFit(NamedTuple):
    alpha: Array  # inv(K) times the residuals from the trend
    errors: Array  # (tested, outputs) of the held-out runs
    residual_squares: float  # summed over the runs and the outputs


def _fit_trend(
    inverse_factor: Array, F: Array, Y: Array, white_Y: Array, folds: Folds
) -> _TrendFit:
    """Return the generalised least squares fit of Y on F; `white_Y` is inverse_factor @ Y."""
    Q, triangle = np.linalg.qr(dot(inverse_factor, F))
    coordinates = Q.T @ white_Y
    coef = np.linalg.solve(triangle, coordinates)
    alpha = dot(inverse_factor.T, white_Y - Q @ coordinates)
    errors, _ = held_out_errors(inverse_factor, Q, F, alpha, folds)
    return _TrendFit(
        alpha=alpha,
        errors=errors,
        residual_squares=np.sum((Y - F @ coef) ** 2),
    )


_EXACT_FIT = 1e-9  # an error of standardised outputs below which more terms would fit rounding


def forward_path(
    ordinary: DenseSolver,
    Z: Array,
    Y: Array,
    max_terms: int,
    own: Array | None = None,
    folds: Folds | None = None,
) -> Path:
    """Return the path of adding terms one by one to a constant trend, holding its correlation.

    The columns of `own` are further candidates, of mean 0 and mean square 1 over the runs. With
    no `folds`, each run is left out alone.
    """
    if folds is None:
        folds = Folds.each_alone(len(Z))
    if own is None:
        own = np.empty((len(Z), 0))
    candidates = _Candidates(ordinary, Z, own)
    white_Y = dot(ordinary.inverse, Y)

    terms: list[Term] = [()]
    F = np.ones((len(Y), 1))
    fit = _fit_trend(ordinary.inverse, F, Y, white_Y, folds)
    errors = fit.errors
    first_estimates = candidates.estimates(fit.alpha)
    estimates = first_estimates
    cvpe = [root_mean_square(errors)]
    residual_squares = [fit.residual_squares]
    while len(terms) <= max_terms:
        count_step()
        if cvpe[-1].max() < _EXACT_FIT:
            break
        term = candidates.take_best(estimates, F)
        if term is None:
            break
        terms.append(term)
        F = np.hstack([F, candidates.column(term)])
        fit = _fit_trend(ordinary.inverse, F, Y, white_Y, folds)
        # In a fold that cannot estimate the new term, it gains nothing.
        errors = np.where(np.isnan(fit.errors), errors, fit.errors)
        estimates = candidates.estimates(fit.alpha)
        cvpe.append(root_mean_square(errors))
        residual_squares.append(fit.residual_squares)

    unexplained = np.array(residual_squares) + TINY
    return Path(
        terms=terms,
        cvpe=np.array(cvpe),
        r2=1 - unexplained / unexplained[0],
        candidates=candidates.terms,
        effects=first_estimates,
    )


def significant_columns(solver: DenseSolver, F: Array, least_t: float) -> list[int]:
    """Return the columns of a trend that are left when idle ones are dropped, one at a time.

    The constant stays. A column is idle if no output's t statistic for it is above `least_t`.
    """
    white_F, white_Y = dot(solver.inverse, F), dot(solver.inverse, solver.Y)
    kept = list(range(F.shape[1]))
    while len(kept) > 1:
        Q, triangle = np.linalg.qr(white_F[:, kept])
        coordinates = Q.T @ white_Y
        quad = squares(white_Y - Q @ coordinates)
        precision = variance_loss(quad, max(len(F) - len(kept), 1), solver.precision).precision
        inverse_triangle = np.linalg.inv(triangle)
        sizes = np.abs(inverse_triangle @ coordinates) * np.sqrt(precision)
        t_statistics = sizes.max(axis=1) / np.sqrt(squares(inverse_triangle.T))
        if t_statistics[1:].min() > least_t:
            break
        del kept[1 + t_statistics[1:].argmin()]
    return kept
