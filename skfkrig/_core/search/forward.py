"""Bayesian forward selection of trend terms (Joseph, Hung and Sudjianto, 2008)."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.correlation import Correlation
from ..kernels.parameters import Parameters
from ..kernels.profiles import profile
from ..kernels.trends import LINEAR, Effects, Term
from ..linalg import TINY, Array, dot, independent_columns
from ..solvers.dense import DenseSolver
from ..solvers.gls import can_be_left_out, loo_precision


@dataclass(frozen=True)
class Path:
    """Terms in order of entry, after the constant, and the fit with each count of them."""

    terms: list[Term]
    cvpe: Array  # (terms, outputs) root mean square leave-one-out errors
    r2: Array
    candidates: list[Term]
    effects: Array  # (candidates, outputs) estimates with no term in the model, equation 8

    def best_terms(self) -> list[Term]:
        """Return the terms up to the least error on the whole path."""
        return self.terms[: int(np.argmin(np.sum(self.cvpe**2, axis=1))) + 1]


def prior_variances(effects: Effects, kernel: Correlation) -> Array:
    """Return each main effect's prior variance, equation 7; an interaction's is a product."""
    theta = kernel.theta[effects.owner]
    near = profile(kernel.name, theta * 0.5**kernel.power)
    far = profile(kernel.name, theta.copy())
    numeric = np.where(effects.kind == LINEAR, 3 - 3 * far, 3 - 4 * near + far)
    others = np.maximum(effects.layout.n_levels[effects.owner] - 1, 1)
    contrast = (1 - far) / (1 + others * far)
    return np.where(effects.kind < 0, np.maximum(numeric, 0) / (3 + 4 * near + 2 * far), contrast)


def short_ranged(parameters: Parameters) -> Parameters:
    """Return a correlation under which a trend shows: a long range or an additive part absorbs it.

    The floor on each theta is the paper's own bound.
    """
    theta = np.maximum(parameters.theta, 0.04)
    return replace(parameters, theta=theta * max(1, 3 / theta.sum()), additive=None)


def forward_path(ordinary: DenseSolver, Z: Array, Y: Array, max_terms: int) -> Path:
    """Add terms one by one to a constant-trend model, holding its correlation.

    The estimates of all interactions are one product U' diag(alpha) U of the main effects, so
    the candidates' own columns are never built.
    """
    effects = Effects(ordinary.kernel.layout)
    U, prior = effects.columns(Z), prior_variances(effects, ordinary.kernel)
    first, second = np.nonzero(effects.owner[:, None] < effects.owner)
    candidates: list[Term] = [(index,) for index in range(len(prior))]
    candidates += zip(first.tolist(), second.tolist(), strict=True)
    prior = np.concatenate([prior, prior[first] * prior[second]])

    inverse, F = ordinary.inverse, np.ones((len(Y), 1))
    terms: list[Term] = [()]
    white_Y, unused = dot(inverse, Y), np.ones(len(candidates), dtype=bool)
    cvpe, unexplained, initial = [], [], None
    while True:
        Q, triangle = np.linalg.qr(dot(inverse, F))
        along = Q.T @ white_Y
        alpha = dot(inverse.T, white_Y - Q @ along)
        cvpe.append(np.sqrt(np.mean((alpha / loo_precision(inverse, Q)[:, None]) ** 2, axis=0)))
        unexplained.append(np.sum((Y - F @ np.linalg.solve(triangle, along)) ** 2))
        sums = [np.concatenate([a @ U, dot(U.T * a, U)[first, second]]) for a in alpha.T]
        estimates = (prior * sums).T
        initial = estimates if initial is None else initial
        if len(terms) > max_terms or cvpe[-1].max() < 1e-9:
            break
        term = _best_new_term(effects, Z, F, candidates, np.sum(estimates**2, 1), unused)
        if term is None:
            break
        terms.append(term)
        F = effects.basis(Z, terms)
    r2 = 1 - (np.array(unexplained) + TINY) / (unexplained[0] + TINY)
    return Path(terms, np.array(cvpe), r2, candidates, initial)


def _best_new_term(
    effects: Effects, Z: Array, F: Array, candidates: list[Term], size: Array, unused: Array
) -> Term | None:
    """Take the largest candidate that the present terms do not span, nor one run decide."""
    basis = np.linalg.qr(F)[0]
    while unused.any():
        index = int(np.argmax(np.where(unused, size, -1)))
        unused[index] = False
        column = effects.basis(Z, [candidates[index]])
        if independent_columns(column, basis) and can_be_left_out(np.hstack([F, column])).all():
            return candidates[index]
    return None
