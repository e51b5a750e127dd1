"""Kriging of the runs and of a short step along each known slope, answering for the runs alone."""

from dataclasses import dataclass

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Folds
from ..._inputs.prepared.steps import Steps
from ..._inputs.prepared.training import Training
from ..changed_outputs import RecodedMember
from ..member import LeftOut, Member
from ..numbers.stationary_member import StationaryMember
from ..transformed import ScaledMember

_BEND_ROUNDS = 2  # each costs a factorisation, and brings the slopes closer [saved format]


def bends_of(model: Member, steps: Steps) -> Array:
    """Return what a straight step misses under a model: f(x + h) - f(x) - h f'(x)."""
    mean, runs = model.mean(steps.rows), steps.training
    straight = steps.rises_under(model.gradient(runs.inputs))
    return mean[runs.n_runs :] - mean[steps.runs] - straight


@dataclass(frozen=True, eq=False)
class SlopedMember(RecodedMember, ScaledMember):
    """A member whose inner one also sees the steps. Its outputs and units are the same."""

    step_nugget: float  # a step's own share of the nugget

    @property
    def variance_factor(self) -> Array:
        return np.ones(1)

    def _recode(self) -> Training:
        steps = Steps.of(self.training)
        stepped = steps.as_runs(self.step_nugget)
        for _ in range(_BEND_ROUNDS):
            bends = bends_of(self.searched.conditioned(stepped), steps)
            stepped = steps.as_runs(self.step_nugget, bends)
        return stepped

    def held_out(self, folds: Folds) -> LeftOut:
        return self.once(folds, lambda: self.inner.held_out(Steps.of(self.training).folds(folds)))

    def log_likelihood(self) -> float:
        """Return that of the outputs and the slopes, whatever the length of the steps."""
        steps, training = Steps.of(self.training), self.training
        rise_per_slope = np.abs(steps.lengths)[:, None] / training.standardisation.scale
        return self.inner.log_likelihood() + np.log(rise_per_slope[:, training.is_modelled]).sum()

    def n_dense_runs(self) -> int:
        return self.inner.n_dense_runs()

    def stationary(self) -> StationaryMember:
        return self.inner.reported.stationary()
