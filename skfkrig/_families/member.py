"""The one seam of a fit: what the rest of the package may ask of a fitted predictor."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._core.kernels.log_scale import LogScale
from .._core.kernels.parameters import Parameters
from .._core.linalg import Array
from .._core.solvers.noise import Noise
from .._core.validation.folds import Folds
from .._inputs.prepared.query import Query
from .._inputs.prepared.training import Training

GRADIENT_STEP = 1e-4  # of an input's range: trades rounding against the error of a difference

# From the steps that recode the outputs, such as ("warped", "components"), to that form's weight.
Forms: TypeAlias = dict[tuple[str, ...], float]

# Which runs a member holds out, if all would take too long: some at random, those that fit worst,
# or all none the less.
Tested: TypeAlias = Literal["sample", "suspects", "all"]


def after_step(step: str, forms: Forms, share: float = 1.0) -> Forms:
    """Return forms that are reached by one more step first, with a share of their weights."""
    return {(step, *steps): share * weight for steps, weight in forms.items()}


class Moments(NamedTuple):
    """A (rows, outputs) mean, and the variance around it."""

    mean: Array
    variance: Array


class LeftOut(NamedTuple):
    """The (runs, outputs) errors of held-out runs, observed less predicted; NaN if none."""

    errors: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Description:
    """A member in the terms of kriging, from which the fitted attributes are set."""

    parameters: Parameters
    sigma2: Array  # (outputs,) or (1,), standardised
    power: float = 2.0  # of the distances in the kernel
    trend_terms: list[str] = field(default_factory=list)
    trend_coef: Array = field(default_factory=lambda: np.empty(0))  # on the transformed scale
    effective_theta: Array | None = None  # where theta alone misstates how fast the kernel falls
    log_scale: LogScale | None = None


class Member(Protocol):
    """A normal predictor of the standardised outputs of a `Training`.

    How it warps, aligns or projects those outputs is its own affair. A member never changes:
    it is a frozen dataclass of its training runs and its parameters. By inheriting from this
    class it gets a numerical gradient, folds by refitting, and no noise.
    """

    @abstractmethod
    def mean(self, query: Query) -> Array:
        """Return the (rows, outputs) prediction. For curves, the outputs are the query's t."""

    @abstractmethod
    def moments(self, query: Query) -> Moments:
        """Return the prediction and its variance."""

    @abstractmethod
    def covariance(self, query: Query) -> Array:
        """Return (outputs, rows, rows) covariances; for curves, (rows, points, points)."""

    @abstractmethod
    def draw(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        """Return (rows, outputs, count) joint deviations from the mean."""

    @abstractmethod
    def leave_one_out(self) -> LeftOut:
        """Predict each run from the others, with the parameters held."""

    @abstractmethod
    def log_likelihood(self) -> float:
        """Return the log density of the standardised outputs."""

    @abstractmethod
    def conditioned(self, training: Training) -> "Member":
        """Return the member with the same parameters on other runs."""

    @abstractmethod
    def describe(self) -> Description:
        """Return what the attributes and the summary show, if this member is the one reported."""

    def held_out(self, training: Training, folds: Folds) -> LeftOut:
        """Predict the tested runs of each fold of its own `training`, with the parameters held."""
        errors, variances = self.leave_one_out()
        all_errors, all_variances = [errors[folds.alone]], [variances[folds.alone]]
        for block in folds.blocks:
            member = self.conditioned(training.on_runs(block.kept(training.n_runs)))
            query = training.inputs.take(block.tested)
            mean, variance = member.moments(query)
            all_errors.append(training.standardised[block.tested] - mean)
            all_variances.append(variance + member.noise_variance(query))
        return LeftOut(np.vstack(all_errors), np.vstack(all_variances))

    def testing(self, tested: Tested) -> "Member":
        """Return the member that holds out these runs. Most hold out all, whatever is asked."""
        return self

    def forms(self) -> Forms:
        """Return the forms in which the outputs are modelled; by default, as they are."""
        return {(): 1.0}

    def gradient(self, query: Query) -> Array:
        """Return the mean's (rows, outputs, continuous columns) slopes, per unit of each input."""
        return query.differentiate(self.mean, GRADIENT_STEP)

    def noise(self, query: Query) -> Noise:
        """Return how new runs at these rows stray from the function."""
        return Noise.none()

    def noise_variance(self, query: Query) -> Array:
        """Return the variance of that noise."""
        return self.noise(query).variance
