"""A whole family, to copy from: a Bayesian plane through the logs of positive outputs."""

from dataclasses import dataclass, replace

import numpy as np

from skfkrig._core.kernels.parameters import Parameters
from skfkrig._families.changed_outputs import units_at
from skfkrig._families.family import Candidate, Proposal
from skfkrig._families.member import Description, Member, Moments


@dataclass(frozen=True, eq=False)
class LogPlane(Member):
    training: object
    variance: float  # of the logs about the plane

    def _predict(self, query):
        """Return the standardised mean, and a (rows, outputs, runs) root of its covariance."""
        F, new = (np.c_[np.ones(len(Z)), Z] for Z in (self.training.inputs.Z, query.Z))
        weights, logs = new @ np.linalg.pinv(F), np.log(self.training.W)
        if query.t is not None:
            logs = np.array([np.interp(query.t, self.training.runs.t, curve) for curve in logs])
        y, units = np.exp(weights @ logs), units_at(self.training, query)
        root = (y / units.scale)[..., None] * weights[:, None] * self.variance**0.5
        return (y - units.centre) / units.scale, root

    def moments(self, query):
        mean, root = self._predict(query)
        return Moments(mean, np.sum(root**2, axis=-1))

    def covariance(self, query):
        root = self._predict(query)[1]
        root = root.swapaxes(0, 1) if query.t is None else root  # among rows, or along t
        return root @ root.swapaxes(1, 2)

    def deviations(self, query, count, rng):
        return self._predict(query)[1] @ rng.standard_normal((self.training.n_runs, count))

    def log_likelihood(self):
        mean, variance = self.moments(self.training.inputs)
        return -np.sum((self.training.standardised - mean) ** 2 / variance + np.log(variance)) / 2

    def conditioned(self, training):
        return replace(self, training=training)

    def describe(self):
        theta = np.ones(self.training.inputs.Z.shape[1])
        return Description(Parameters("none", theta), np.ones(self.training.n_outputs))


class LogPlaneFamily:
    def propose(self, training):
        return Proposal([Candidate.of("log plane", LogPlane(training, 1e-4))])
