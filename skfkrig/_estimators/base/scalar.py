"""What the estimators with independent outputs share."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._core.kernels.parameters import Parameters
from ..._core.linalg import Array, threads_for
from ..._core.search.information import relative_standard_errors
from ..._core.search.settings import Settings, make_objective
from ..._core.solvers.dense import DenseSolver
from ..._core.solvers.gls import OutputLoss, effective_outputs
from ..._families.options import settings_of
from ..._families.state import State
from ..._families.stationary import Problem
from ..._families.trends import term_names, trend_basis
from ..._inputs.training import Training
from ..._model.ensemble import Member
from ..._model.prediction import Model
from .predicting import BaseKriging


class ScalarKriging(BaseKriging):
    """One correlation over the inputs, with a trend and a variance for each output."""

    def _method(self, inference: str) -> str:
        return "reml" if inference == "posterior" else inference

    def _settings(self, training: Training) -> Settings:
        return settings_of(self.get_params(deep=False), training)

    def _problem(self, state: State, training: Training, trend: State | None = None) -> Problem:
        trend = trend or {"terms": [()]}
        centre, scale = training.moments()
        runs, settings = training.runs(scale), self._settings(training)
        Y = training.standardised(centre, scale)[:, training.live if training.live.any() else [0]]
        F = trend_basis(trend, training.encoder, training.columns, runs.Z)
        # Correlated outputs repeat each other's evidence, so the posterior counts them once.
        weight = effective_outputs(Y) / Y.shape[1] if settings.posterior else 1.0
        outputs = OutputLoss(Y, F, self._method(state["inference"]), weight)
        return Problem(runs, outputs, settings, trend | {"centre": centre, "scale": scale})

    def _members(self, state: State, training: Training, entries: list[State]) -> list[Member]:
        runs, method = training.runs(state["scale"]), self._method(state["inference"])
        Y = training.standardised(state["centre"], state["scale"])
        F = trend_basis(state, training.encoder, training.columns, runs.Z)
        return [
            DenseSolver(runs, Y, F[:, : e["n_terms"]], Parameters.from_dict(e["hyper"]), method)
            for e in entries
        ]

    def _describe_trend(self, model: Model) -> tuple[list[str], Array]:
        state, at = model.state, model.reading()
        coef = model.ensemble.head.coef * at.scale * at.keep
        coef[0] += np.where(at.keep, at.centre, at.offset)
        if state.get("trend_function") is None:
            names = term_names(model.training, state["terms"][: len(coef)])
        else:
            names = ["1", *(f"f{column - 1}" for column in state["trend_columns"][1:])]
        return names, coef[:, 0] if state["flat"] else coef

    def _standard_errors(self, **changes: Any) -> Array:
        """Return the standard errors of theta at the reported model, less any additive part."""
        check_is_fitted(self, "theta_")
        state, training = self._state, self._model.training
        parameters = replace(
            Parameters.from_dict((state["head"] or state["members"][0])["hyper"]), additive=None
        )
        settings = replace(self._settings(training), nugget=parameters.nugget, **changes)
        runs, n = training.runs(state["scale"]), len(training.W)
        unused = OutputLoss(np.empty((n, 0)), np.empty((n, 0)), "ml")
        objective = make_objective(runs, unused, settings, parameters.kernel)
        with threads_for(n):
            relative = relative_standard_errors(
                objective, objective.bounds.vector(parameters), training.live.sum()
            )
        return self.theta_ * training.encoder.per_column(relative, np.nan)
