"""The member for curves that end at an event: kriging on a template, held after the end."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Folds
from ..._core.validation.inflation import inflation_curve, scores_of, winsorised
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.validation import Validation
from ..changed_outputs import units_at
from ..family import Candidate
from ..forms.template_member import TemplateMember, template_inflation
from ..member import Forms, LeftOut, Member, Moments, after_step, outer_products
from ..weighing import rms_by_output
from .ending import Ending
from .records import grid_of

_N_STAGES = 21  # more follow the errors more closely, each from fewer points


@dataclass(frozen=True, eq=False)
class EndedMember(TemplateMember):
    """Kriging of the curves' ends, and of the curves up to there."""

    alignment: Ending
    # On the whole std, at even shares of a curve's duration. Early on, an error in the end is
    # mostly offset by one in the stretched curve, so that the sum of their variances is too large.
    stages: Array = field(default_factory=lambda: np.ones(1))

    def forms(self) -> Forms:
        step = "stopped at the end" if self.alignment.shares is None else "stretched to the end"
        return after_step(step, self.searched.forms())

    def travel(self) -> float:
        return float(np.ptp(self.alignment.own_durations))

    def aligned_share(self) -> float:
        return self.searched.aligned_share()

    def unpinned(self) -> Array:
        ending = self.alignment
        return ending.start.elapsed(self._t(self.training.inputs)) > ending.own_durations.min()

    def levelled(self) -> "Member | None":
        return self.inner.levelled()

    def ending(self) -> Ending:
        return self.alignment

    def _features(self, query: Query) -> Moments:
        if query.log_durations is None:
            return super()._features(query)
        mean, variance = query.log_durations
        return Moments(mean[:, None], variance[:, None])

    def _scatter(self, query: Query) -> Array:
        return self._jitters() if query.log_durations is None else np.zeros(1)

    def _factors(self, query: Query) -> Array:
        """Return the (rows, points) factors on the std."""
        if query.log_durations is not None:  # a given end has no error to be offset
            return np.ones((len(query.Z), len(self._t(query))))
        progress = self.alignment.progress(self.alignment.features(query).mean, self._t(query))
        return np.interp(progress, np.linspace(0, 1, len(self.stages)), self.stages)

    def _unseen(self, query: Query) -> Array:
        """Return the standardised (rows, points) std from going where no run has been seen.

        A curve is held there, and may be off by as much as its last slope gives.
        """
        is_seen, ending = self.recoded.is_modelled, self.alignment
        seen = ending.grid[is_seen]
        places = ending.on_template(self._features(query).mean, self._t(query))
        excess = places - places.clip(seen[0], seen[-1])
        if len(seen) < 2 or not excess.any():
            return np.zeros(places.shape)
        slopes = np.diff(self._template_mean(query)[:, is_seen]) / np.diff(seen)
        change = excess * np.where(excess < 0, slopes[:, :1], slopes[:, -1:])
        return np.abs(change) / units_at(self.training, query).scale

    def moments(self, query: Query) -> Moments:
        mean, variance = super().moments(query)
        return Moments(mean, variance * self._factors(query) ** 2 + self._unseen(query) ** 2)

    def covariance(self, query: Query) -> Array:
        covariance = super().covariance(query) * outer_products(self._factors(query), query)
        return covariance + outer_products(self._unseen(query), query)

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        deviations = super().deviations(query, count, rng) * self._factors(query)[..., None]
        unseen = self._unseen(query)
        if unseen.any():  # rows are missed alike
            deviations += unseen[..., None] * rng.standard_normal(count)
        return deviations

    def _held_out(self, folds: Folds) -> LeftOut:
        errors, variances = super()._held_out(folds)
        factors = self._factors(self.training.inputs.take(folds.tested))
        return LeftOut(errors, variances * factors**2)


def ended(ending: Ending, inner: Candidate) -> Candidate:
    """Return a model of the curves on a template as one of the curves up to their ends."""
    model = inner.model
    if model.training is not ending.aligned:
        model = model.conditioned(ending.aligned)
    inflation = template_inflation(model, ending.aligned, inner.n_parameters)
    member = EndedMember(ending.training, model, ending, inflation).fitted_to(ending.aligned)
    member = replace(member, stages=_stages(member)).fitted_to(ending.aligned)
    source = "stopped" if ending.shares is None else "stretched"
    return Candidate.of(source, member, inner.n_parameters)


def _stages(member: EndedMember) -> Array:
    """Return the shape along a curve's duration of the factor that held-out errors call for."""
    training, ending = member.training, member.alignment
    folds = Validation.of(training).folds
    errors, variances = member.held_out(folds)
    scores = scores_of(errors, winsorised(errors, variances, training.standardisation.scale))

    progress = ending.progress(ending.own_features[folds.tested], grid_of(training))
    stage_of_cell, stages = np.rint(progress * (_N_STAGES - 1)), np.arange(_N_STAGES)
    in_stages = (np.where(stage_of_cell == stage, scores, np.nan) for stage in stages)
    by_stage = np.column_stack([rms_by_output(each.T) for each in in_stages])
    by_stage[by_stage == 0] = np.nan  # the run has no point there

    shape, _ = inflation_curve(by_stage, np.ones(by_stage.shape), stages, len(by_stage))
    return np.maximum(shape, member.aligned_share())  # whose std on a template is not to be undone
