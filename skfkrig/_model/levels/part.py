"""One fit to one level's runs, and the use that it makes of the level below."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..._core.linalg import TINY, Array
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._families.member import GRADIENT_STEP, Description, LeftOut, Member, Moments
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.training import Training
from ..fit import Fit
from ..inflation import inflation_of
from ..prediction import Predictor
from ..scaling import OutputScaling

# With m the prediction of the level below: no use of it; m as a term of the trend; m as that and as
# one more input; or a fit to what a multiple of m leaves.
Use: TypeAlias = Literal["alone", "trend", "input", "residual"]
Below: TypeAlias = Callable[[Query], Array]  # gives the (rows, outputs) values of m

_LEAST_STEP = 1e-4  # of the range of m, for a slope in it [saved format]


@dataclass(frozen=True, eq=False)
class Part:
    """A fit to one level's runs, in the transformed units of y."""

    use: Use
    fit: Fit
    multiple: float = 0.0  # of m, that a fit to the residual leaves out

    @staticmethod
    def runs_for(use: Use, level: Training, m: Below, multiple: float = 0.0) -> Runs:
        """Return a level's runs as its fit takes them."""
        runs, below = level.runs, m(level.inputs)[level.run_of_row]
        if use == "alone":
            return runs
        if use == "residual":
            gradients = _residual_gradients(level, m, multiple)
            return replace(runs, Y=runs.Y - multiple * below, gradients=gradients)
        # The kernel ignores a column that is given no range, and a trend can still read it.
        span = np.ptp(below) if use == "input" else 0.0
        encoder = runs.encoder.with_number("level below", below.min(), span)
        return replace(runs, encoder=encoder, X=np.column_stack([runs.X, below]), gradients=None)

    def conditioned(self, level: Training, m: Below) -> "Part":
        """Return the part with the same parameters, on other runs of its level."""
        fit = self.fit
        own = replace(self.runs_for(self.use, level, m, self.multiple), encoder=fit.runs.encoder)
        training = fit.training.with_runs(own)
        ensemble = fit.ensemble.conditioned(training)
        inflation = inflation_of(ensemble, fit.n_parameters, fit.inference)
        return replace(
            self, fit=replace(fit, training=training, ensemble=ensemble, inflation=inflation)
        )

    def columns(self, columns: list[Array], below: Array) -> list[Array]:
        """Return some rows as its fit takes them."""
        return [*columns, below[:, 0]] if self.use in ("trend", "input") else columns


def _residual_gradients(level: Training, m: Below, multiple: float) -> Array | None:
    """Return the slopes of what a multiple of m leaves, if the level's own are given."""
    if level.runs.gradients is None:
        return None
    gradients, of_m = level.runs.gradients.copy(), level.inputs.differentiate(m, GRADIENT_STEP)
    gradients[:, :, level.inputs.continuous] -= multiple * of_m[level.run_of_row]
    return gradients


@dataclass(frozen=True, eq=False)
class PartMember(Member):
    """A part as a member, which takes the level below as known. It answers in the units of W."""

    training: Training  # of its level, with no standardisation
    part: Part
    below: Below

    def _predictor(self, query: Query) -> Predictor:
        return Predictor.of(self.part.fit, None if query.t is self.training.runs.t else query.t)

    def _columns(self, query: Query) -> list[Array]:
        return self.part.columns(query.columns, self.below(query))

    def _mean_given(self, query: Query, below: Array) -> Array:
        mean = self._predictor(query).mean(self.part.columns(query.columns, below))
        return mean + self.part.multiple * below

    def mean(self, query: Query) -> Array:
        return self._mean_given(query, self.below(query))

    def moments(self, query: Query) -> Moments:
        mean, std = self._predictor(query).mean_and_std(self._columns(query))
        return Moments(mean + self.part.multiple * self.below(query), std**2)

    def gain(self, query: Query, std: Array) -> Array:
        """Return the (rows, outputs) slope of the mean in m, over one std of that either way."""
        if self.part.use in ("alone", "residual"):
            return np.full(std.shape, self.part.multiple)
        step = np.maximum(std, _LEAST_STEP * np.ptp(self.part.fit.runs.X[:, -1])) + TINY
        above, under = (self._mean_given(query, self.below(query) + s) for s in (step, -step))
        return (above - under) / (2 * step)

    def covariance(self, query: Query) -> Array:
        return self._predictor(query).covariance(self._columns(query))

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        predictor, columns = self._predictor(query), self._columns(query)
        _, deviations = predictor.transformed_draws(predictor.query(columns), count, rng)
        return deviations * predictor.scaling.modelled_share[:, None]

    def noise(self, query: Query) -> Noise:
        predictor = self._predictor(query)
        return predictor.noise(predictor.query(self._columns(query)))

    @cached_property
    def _own_run(self) -> Array:
        """The fit's run for each of the level's. The two may count repeats differently."""
        own_run = np.empty(self.training.n_runs, dtype=int)
        own_run[self.training.run_of_row] = self.part.fit.training.run_of_row
        return own_run

    def held_out(self, folds: Folds) -> LeftOut:
        fit, own = self.part.fit, folds.renumbered(self._own_run)
        errors, variances = fit.ensemble.held_out(own)
        scaling = OutputScaling.of(fit)
        noise = fit.ensemble.noise(fit.training.inputs.take(own.tested)).variance
        scale = scaling.scale * scaling.modelled_share
        variances = scaling.inflated_held_out(variances, noise) * scale**2
        is_constant = fit.training.is_constant
        return LeftOut(
            np.where(is_constant, 0.0, errors * scale), np.where(is_constant, 0.0, variances)
        )

    def log_likelihood(self) -> float:
        fit = self.part.fit
        return (
            fit.ensemble.log_likelihood() - fit.training.log_jacobian
            if fit.training.varies
            else 0.0
        )

    def conditioned(self, training: Training) -> "PartMember":
        part = self.part.conditioned(training, self.below)
        return replace(self, training=training, part=part)

    def describe(self) -> Description:
        return self.part.fit.description
