"""What a mode leaves unexplained: a test for sharp effects, and a first guess at an index."""

from functools import cache, cached_property

import numpy as np
from scipy.linalg import eigh

from ..kernels.index import mean_square_slopes, polynomials
from ..kernels.profiles import profile
from ..kernels.sharp import KERNEL
from ..linalg import TINY, Array, gram_cholesky
from ..solvers.new_sites import NewSites
from .objective import Objective

TESTED_THETA = 100.0  # a range of a tenth of the input's; the variance makes up for a wrong one
_N_KNOTS = 32  # more see finer detail, and each costs a column
# The effect's variance, times its largest information: from barely seen to dominant.
_STRENGTHS = np.logspace(0, 6, 13)
_RIDGE = 1e-6  # of the mean diagonal: steadies a guess where few runs are on a slope


class Leftovers:
    """The fit to a single output, with its parameters held at a vector."""

    def __init__(self, objective: Objective, vector: Array) -> None:
        self._Z = objective.sites.Z
        self._columns = objective.sites.layout.first_column
        self._solver = objective.solver(vector)

    def sharp_gains(self, inputs: Array) -> Array:
        """Return the log likelihood that a sharp effect would gain, in each of some inputs alone.

        As features at a few knots, an effect is a change of low rank. On the axes of their
        information, Woodbury's identity gives the gain at any variance for a sum over the knots.
        """
        solver, n_runs = self._solver, len(self._Z)
        residuals = solver.white_residuals(solver.Y)[:, 0]
        features = _sharp_features(self._Z[:, self._columns[inputs]]).reshape(n_runs, -1)
        white = solver.white_residuals(features).T.reshape(len(inputs), _N_KNOTS, n_runs)
        information, axes = np.linalg.eigh(white @ white.transpose(0, 2, 1))
        scores = ((white @ residuals)[:, None] @ axes)[:, 0]

        variances = _STRENGTHS[:, None] / np.maximum(information[:, -1], np.sqrt(TINY))
        growth = 1 + variances[..., None] * np.maximum(information, 0)
        explained = variances * np.sum(scores**2 / growth, axis=-1)
        share_left = np.maximum(1 - explained / (residuals @ residuals + TINY), TINY)
        dof = n_runs - solver.n_terms
        gains = -(dof * np.log(share_left) + np.log(growth).sum(axis=-1)) / 2
        return np.asarray(gains.max(axis=0))

    @cached_property
    def slopes(self) -> Array:
        """The (runs, inputs) slopes of the mean, less its trend."""
        solver = self._solver
        alpha, _ = solver.linear_form(NewSites(self._Z, np.empty((len(self._Z), 0))))
        return solver.kernel.input_gradient(solver.points, self._Z, alpha)[:, 0, self._columns]

    def guessed_index(self, has_term: Array) -> Array:
        """Return the weights of the index whose gradient is most nearly parallel to the mean's.

        `has_term` is an (inputs, degrees) mask. With g the mean's gradient and h the index's, the
        ratio sum (g'h)² / sum |g|² |h|² over the runs is greatest at a generalised eigenvector.
        The weights are scaled so that h has a mean square of 1.
        """
        _, term_slopes = polynomials(self._Z[:, self._columns] - 0.5, has_term.shape[1])
        owner, _ = np.nonzero(has_term)
        h = term_slopes[:, has_term]
        along = h * self.slopes[:, owner]
        steepness = np.sum(self.slopes[:, has_term.any(axis=1)] ** 2, axis=1)
        # The gradients of two terms are at right angles unless they are of one input.
        sizes = (h.T * steepness) @ h * (owner[:, None] == owner)
        sizes += (_RIDGE * sizes.diagonal().mean() + TINY) * np.eye(len(owner))
        weights = np.zeros(has_term.shape)
        weights[has_term] = eigh(along.T @ along, sizes)[1][:, -1]
        weights /= np.abs(weights).max()
        return weights / np.sqrt(mean_square_slopes(weights).sum())


@cache
def _root_at_knots() -> Array:
    knots = np.linspace(0, 1, _N_KNOTS)
    return np.tril(gram_cholesky(profile(KERNEL, TESTED_THETA * (knots[:, None] - knots) ** 2)))


def _sharp_features(scaled: Array) -> Array:
    """Return (runs, inputs, knots) features of a sharp effect, straight between the knots."""
    places = np.clip(scaled, 0, 1) * (_N_KNOTS - 1)
    before = np.minimum(places.astype(int), _N_KNOTS - 2)
    root = _root_at_knots()
    return root[before] + (places - before)[..., None] * np.diff(root, axis=0)[before]
