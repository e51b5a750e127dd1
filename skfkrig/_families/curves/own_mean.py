"""Kriging of curves around the user's own mean (Hung, Joseph and Melkote, section 2).

The solvers take only terms that are a function of x times one of t. But kriging is linear in the
data, so any term can be kriged as if it were data. With P the precision of the observed cells less
the constant's part, and V the terms at those cells::

    G = V' P V        coef = inv(G) V' P y        h = v(x, t) - the kriged V

The prediction is the kriged residual y - V coef, plus v(x, t)' coef. Not knowing coef adds
sigma² h' inv(G) h to the variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._core.linalg import Array, gram_cholesky, invert_lower
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..family import Proposal
from ..member import Description, LeftOut, Member, Moments, with_blocks_refitted
from ..trends import FUNCTION_STEP
from .curve_member import CurveMember
from .mean_function import CurveFunction, MeanFunction
from .separable import CurveFamily

# The parameters and the coefficients are fitted in turn, until the log likelihood gains less than
# this. Each round is a whole search.
_LEAST_GAIN = 0.1
_MOST_ROUNDS = 4
# A run cannot be left out if the others hold less than this share of the information on some term.
_LEAST_INFORMATION = 1e-8  # [saved format]


def _with_values(training: Training, standardised: Array) -> Training:
    """Return the same runs and gaps, with other standardised outputs."""
    units = training.standardisation
    W = np.where(np.isnan(training.W), np.nan, units.centre + units.scale * standardised)
    return replace(training, W=W)


def _less_mean(training: Training, terms: MeanFunction, coef: Array) -> Training:
    """Return the runs' residuals."""
    return _with_values(training, training.standardised - terms.values(training.inputs) @ coef)


@dataclass(frozen=True, eq=False)
class OwnMeanMember(Member):
    """Universal kriging of curves, on a constant and the user's terms."""

    training: Training
    kriging: CurveMember  # gives the parameters and the constant mean; its runs are not used
    terms: MeanFunction

    @cached_property
    def _kriged_terms(self) -> list[CurveMember]:
        V = np.moveaxis(self.terms.values(self.training.inputs), -1, 0)
        return [self.kriging.conditioned(_with_values(self.training, term)) for term in V]

    @cached_property
    def _weighted_terms(self) -> Array:
        """P V, as (runs, points, terms)."""
        return np.stack([term.weighted_cells() for term in self._kriged_terms], axis=-1)

    @cached_property
    def _root(self) -> Array:
        """The (terms, terms) matrix with ``root @ root.T`` = inv(G)."""
        V = self.terms.values(self.training.inputs)
        gram = np.einsum("rpk,rpl->kl", V, self._weighted_terms)
        return invert_lower(gram_cholesky(np.asfortranarray(gram))).T

    @cached_property
    def coef(self) -> Array:
        """The coded terms' generalised least squares coefficients."""
        y = np.nan_to_num(self.training.standardised)
        return self._root @ (self._root.T @ np.einsum("rpk,rp->k", self._weighted_terms, y))

    @cached_property
    def _residual(self) -> CurveMember:
        return self.kriging.conditioned(_less_mean(self.training, self.terms, self.coef))

    @property
    def _sigma(self) -> float:
        return float(np.sqrt(self._residual.solver.sigma2[0]))

    def _own_mean(self, query: Query) -> Array:
        return self.terms.values(query) @ self.coef

    def _coef_errors(self, query: Query) -> Array:
        """Return the (rows, points, terms) factor of the covariance that the coefficients add."""
        kriged = np.stack([term.mean(query) for term in self._kriged_terms], axis=-1)
        return self._sigma * (self.terms.values(query) - kriged) @ self._root

    def mean(self, query: Query) -> Array:
        return self._residual.mean(query) + self._own_mean(query)

    def moments(self, query: Query) -> Moments:
        mean, variance = self._residual.moments(query)
        added = np.sum(self._coef_errors(query) ** 2, axis=-1)
        return Moments(mean + self._own_mean(query), variance + added)

    def covariance(self, query: Query) -> Array:
        factor = self._coef_errors(query)
        return self._residual.covariance(query) + factor @ factor.swapaxes(1, 2)

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((len(self.coef), count))  # all rows share the coefficients
        return self._residual.deviations(query, count, rng) + self._coef_errors(query) @ normals

    def held_out(self, folds: Folds) -> LeftOut:
        return with_blocks_refitted(self, self._left_out, folds)

    @cached_property
    def _left_out(self) -> LeftOut:
        """The residuals' left-out errors, with the coefficients estimated without each run."""
        errors, variances = map(np.copy, self._residual.solver.leave_one_out())
        # In the terms V @ root, G is the identity.
        of_terms = np.stack(
            [term.solver.leave_one_out()[0] for term in self._kriged_terms], axis=-1
        )
        of_terms = np.nan_to_num(of_terms) @ self._root
        weighted = self._weighted_terms @ self._root
        for run, h in enumerate(of_terms):
            # A run's share of any product u' P v is its left-out errors of u, times its P v.
            information, axes = np.linalg.eigh(np.eye(len(self.coef)) - weighted[run].T @ h)
            if information[0] < _LEAST_INFORMATION:
                errors[run] = variances[run] = np.nan
                continue
            root = axes / np.sqrt(information)
            errors[run] += h @ root @ root.T @ (np.nan_to_num(errors[run]) @ weighted[run])
            variances[run] += self._sigma**2 * np.sum((h @ root) ** 2, axis=1)
        return LeftOut(errors, variances)

    def log_likelihood(self) -> float:
        return self._residual.log_likelihood()

    def conditioned(self, training: Training) -> "OwnMeanMember":
        return replace(self, training=training)

    def describe(self) -> Description:
        plain = self._residual.describe()
        slopes = self.coef * self.training.standardisation.scale[0] / self.terms.scale
        return replace(
            plain,
            trend_terms=plain.trend_terms + self.terms.names,
            trend_coef=np.r_[plain.trend_coef - slopes @ self.terms.centre, slopes],
            own_mean=self._own_mean,
        )

    def gradient(self, query: Query) -> Array:
        return self._residual.gradient(query) + query.differentiate(self._own_mean, FUNCTION_STEP)

    def noise(self, query: Query) -> Noise:
        return self._residual.noise(query)


@dataclass(frozen=True, eq=False)
class OwnMeanFamily:
    """A family of curves with a flat trend, fitted to what the user's terms leave."""

    family: CurveFamily
    function: CurveFunction

    def propose(self, training: Training) -> Proposal:
        """Start from least squares, and then fit the parameters and the coefficients in turn."""
        terms = MeanFunction.of(self.function, training) if training.varies else None
        if terms is None or len(terms.columns) == 0:
            return self.family.propose(training)

        seen = ~np.isnan(training.W)
        V = terms.values(training.inputs)[seen]
        coef = np.linalg.lstsq(V, training.standardised[seen], rcond=None)[0]

        def around(kriging: Member) -> OwnMeanMember:
            return OwnMeanMember(training, cast(CurveMember, kriging), terms)

        for _ in range(_MOST_ROUNDS):
            proposal = self.family.propose(_less_mean(training, terms, coef))
            leader = around(proposal.candidates[0].model.reported)
            if leader.log_likelihood() - leader.kriging.log_likelihood() < _LEAST_GAIN:
                break
            coef = leader.coef
        return replace(proposal, candidates=[each.mapped(around) for each in proposal.candidates])
