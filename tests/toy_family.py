"""A whole family, to copy from: a Bayesian plane through the logs of one positive output."""

from dataclasses import dataclass, replace

import numpy as np

from skfkrig._core.kernels.parameters import Parameters
from skfkrig._families.family import Candidate, Proposal
from skfkrig._families.member import Description, LeftOut, Member, Moments


@dataclass(frozen=True, eq=False)
class LogPlane(Member):
    training: object
    variance: float  # of the logs about the plane

    def _predict(self, Z, rows=slice(None)):
        """Return the mean and a root of the covariance, carried back to the shared units."""
        F, new = (np.c_[np.ones(len(z)), z] for z in (self.training.inputs.Z[rows], Z))
        weights = new @ np.linalg.pinv(F)
        y = np.exp(weights @ np.log(self.training.W[rows]))
        units = self.training.standardisation
        return (y - units.centre) / units.scale, y * weights * self.variance**0.5 / units.scale

    def mean(self, query):
        return self._predict(query.Z)[0]

    def moments(self, query):
        mean, root = self._predict(query.Z)
        return Moments(mean, np.sum(root**2, axis=1, keepdims=True))

    def covariance(self, query):
        root = self._predict(query.Z)[1]
        return (root @ root.T)[None]

    def deviations(self, query, count, rng):
        root = self._predict(query.Z)[1]
        return (root @ rng.standard_normal((root.shape[1], count)))[:, None]

    def _leave_one_out(self):
        Z, runs = self.training.inputs.Z, np.arange(self.training.n_runs)
        means, roots = zip(*(self._predict(Z[[run]], runs != run) for run in runs), strict=True)
        variances = np.sum(np.vstack(roots) ** 2, axis=1, keepdims=True)
        return LeftOut(self.training.standardised - np.vstack(means), variances)

    def log_likelihood(self):
        errors, variances = self._leave_one_out()
        return -np.sum(errors**2 / variances + np.log(2 * np.pi * variances)) / 2

    def conditioned(self, training):
        return replace(self, training=training)

    def describe(self):
        return Description(Parameters("none", np.ones(self.training.inputs.Z.shape[1])), np.ones(1))


class LogPlaneFamily:
    def propose(self, training):
        return Proposal([Candidate.of("log plane", LogPlane(training, 1e-4))])
