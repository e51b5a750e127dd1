"""Kriging with one correlation over the inputs, and a trend and a variance for each output."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.kernels.log_scale import LogScale
from ..._core.kernels.output_warp import OutputWarp
from ..._core.kernels.parameters import Sites
from ..._core.linalg import Array
from ..._core.search.information import covariance_root, effective_parameters
from ..._core.search.modes import find_modes
from ..._core.search.newton import optimise
from ..._core.search.noise import FINAL_JITTER, SEARCH_JITTER, checked, under_jitter
from ..._core.search.optimisers import Mode, descend
from ..._core.search.settings import Settings, criterion
from ..._core.solvers.gls import OutputLoss, effective_outputs
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..family import Candidate
from ..options import SearchOptions
from ..solved import on_scale
from ..trends import Trend
from .stationary_member import StationaryMember, WarpedMember

_MOST_OUTPUTS = 1000  # a search on more takes longer, and tells no more about theta
_TOLERANCE_PER_OUTPUT = 1e-7  # the log likelihood that a plug-in fit to all may leave ungained
# Choices made before a search: kernel, additive part and warp. More widens the intervals.
_STAGED_CHOICES = 3
# A log scale must gain this much log likelihood, since the user did not ask for it.
_LOG_SCALE_MARGIN = 1.0
# More runs than this at the very least or greatest value mark an output that is clipped. A warp
# would gain likelihood without end by stretching that one value.
_MOST_TIES_AT_AN_END = 2
_LEAST_RUNS_TO_WARP = 6  # fewer can be put on a plane by some warp


def modelled_columns(training: Training) -> Array:
    """Return the outputs that a search looks at. If all are constant, the first stands in."""
    return np.flatnonzero(training.is_modelled) if training.varies else np.array([0])


def log_scale_to_try(training: Training, settings: Settings) -> LogScale | None:
    """Return a log scale for the inputs that is worth a second search, if there is one."""
    if not settings.posterior or settings.theta is not None:
        return None
    return training.inputs.suggested_log_scale


def prefers_log_scale(logged: Mode, plain: Mode) -> bool:
    """Tell whether the best mode on a log scale is clearly likelier than the best without."""
    return criterion(logged) < criterion(plain) - _LOG_SCALE_MARGIN


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the covariance parameters of independent outputs, under one trend."""

    training: Training
    options: SearchOptions
    settings: Settings
    trend: Trend
    loss: OutputLoss
    log_scale: LogScale | None = None

    @classmethod
    def of(
        cls,
        training: Training,
        options: SearchOptions,
        settings: Settings,
        trend: Trend,
        *,
        is_in_situ: bool = False,
    ) -> "Search":
        """Set up the likelihood; for `is_in_situ`, see `StationaryFamily`."""
        method = options.inference
        if options.is_posterior or (is_in_situ and method == "ml"):
            method = "reml"
        Y = training.standardised[:, modelled_columns(training)]
        weight = 1.0
        if (
            options.is_posterior and Y.shape[1] > 1
        ):  # correlated outputs repeat each other's evidence
            weight = effective_outputs(Y) / Y.shape[1]
        F = trend.basis(training.inputs)
        # A trend's coefficients are in the output's own units, and would not be after a warp.
        may_warp = options.is_posterior and not is_in_situ and F.shape[1] == 1
        warp = _warp_range(training) if may_warp else None
        folds = Validation.of(training).folds if method == "cv" else None
        loss = OutputLoss(Y, F, method, weight, warp, folds)
        return cls(training, options, settings, trend, loss)

    @cached_property
    def sites(self) -> Sites:
        """The runs as the core takes them."""
        jitter = self.options.least_jitter
        # On a grid, most of the runs' contrasts would lie below the usual jitter, and bend theta.
        if self.options.is_posterior and not is_posterior_on_a_grid(self.training, self.options):
            jitter = SEARCH_JITTER
        return on_scale(self.training.sites(float(self.options.power), jitter), self.log_scale)

    def with_trend(self, trend: Trend) -> "Search":
        """Return the same search under a richer trend, and so with no warp of the output."""
        loss = replace(self.loss, F=trend.basis(self.training.inputs), warp=None)
        return replace(self, trend=trend, loss=loss)

    def modes(self) -> list[Mode]:
        """Optimise each kernel, and return the best first.

        Of very many outputs a random sample is used; a plug-in fit is then refined on all.
        """
        loss, n_outputs = self.loss, self.loss.Y.shape[1]
        if n_outputs <= _MOST_OUTPUTS:
            return find_modes(self.sites, loss, self.settings)
        chosen = np.random.default_rng(0).choice(n_outputs, _MOST_OUTPUTS, replace=False)
        sample = replace(loss, Y=loss.Y[:, chosen])
        if self.settings.posterior:  # the sample carries the evidence of all
            sample = replace(sample, weight=loss.weight * (n_outputs / _MOST_OUTPUTS))
            return find_modes(self.sites, sample, self.settings)
        best = find_modes(self.sites, sample, self.settings)[0]
        on_all = replace(best.objective, likelihood=loss)
        return [descend(on_all, best.vector, _TOLERANCE_PER_OUTPUT * n_outputs)]

    def with_best_scale(self) -> tuple["Search", list[Mode]]:
        """Return this search and its modes; or, if likelier, those with inputs on a log scale."""
        modes = self.modes()
        log_scale = log_scale_to_try(self.training, self.settings)
        if log_scale is None:
            return self, modes
        logged = replace(self, log_scale=log_scale)
        logged_modes = logged.modes()
        if prefers_log_scale(logged_modes[0], modes[0]):
            return logged, logged_modes
        return self, modes

    def _warp_at(self, mode: Mode) -> OutputWarp | None:
        strength = mode.parameters.output_warp
        if self.loss.warp is None or strength is None:
            return None
        return self.loss.warp.fitted(self.loss.Y, strength)[0]

    def member(self, mode: Mode) -> StationaryMember:
        """Return the predictor at a mode; for the posterior, with the parameters' uncertainty."""
        is_uncertain = self.settings.posterior and self.training.varies
        jitter = self.options.least_jitter
        if is_uncertain:
            mode, jitter = self._with_least_jitter(mode)
        plain = StationaryMember(
            training=self.training,
            parameters=mode.parameters,
            trend=self.trend,
            power=self.sites.power,
            least_jitter=jitter,
            method=self.loss.method,
            covariance_root=covariance_root(mode) if is_uncertain else None,
            log_scale=self.log_scale,
        )
        warp = self._warp_at(mode)
        if warp is None:
            return plain
        return WarpedMember(**vars(plain), warp=warp, is_restrained=True)

    def _with_least_jitter(self, mode: Mode) -> tuple[Mode, float]:
        """Return the mode and the jitter to predict with.

        A mode that still leans on the search's jitter is searched again, with what it can keep.
        """
        if not checked(mode).leans_on_jitter:
            return mode, FINAL_JITTER
        objective = under_jitter(mode.objective, self.options.least_jitter)
        searched = optimise(objective, mode.vector, self.settings.tolerance(objective))
        return searched, self.options.least_jitter

    def candidate(self, mode: Mode, source: str = "stationary") -> Candidate:
        """Offer the model at a mode. Outputs that share its parameters share their count."""
        member = self.member(mode)
        count = effective_parameters(mode, member.covariance_root)
        bounds = mode.objective.bounds
        count += bounds.free[bounds.index].sum()  # its terms were picked, and then estimated
        return Candidate.of(source, member, count / max(self.loss.size, 1))


def is_posterior_on_a_grid(training: Training, options: SearchOptions) -> bool:
    """Tell whether the default search is to run on a factorial grid."""
    return options.is_posterior and Validation.of(training).kind == "grid"


def _warp_range(training: Training) -> OutputWarp | None:
    """Return the range of the output, if it is a single one that can be warped."""
    if training.W.shape[1] > 1 or not training.varies or training.n_runs < _LEAST_RUNS_TO_WARP:
        return None
    y = training.standardised
    if max(np.sum(y == y.min()), np.sum(y == y.max())) > _MOST_TIES_AT_AN_END:
        return None
    return OutputWarp.spanning(y)


def count_parameters(mode: Mode) -> int:
    """Return how many covariance parameters a search was free to move, or to choose."""
    bounds = mode.objective.bounds
    if bounds.free[bounds.output_warp]:  # exact runs, whose fit is close enough to flatter itself
        return bounds.n_free + _STAGED_CHOICES
    return bounds.n_free
