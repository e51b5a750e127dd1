"""What the models with independent outputs share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.ensemble import Member
from .._core.kernels.parameters import Parameters, Sites
from .._core.kernels.trends import Effects
from .._core.linalg import Array, threads_for
from .._core.search.information import relative_standard_errors
from .._core.search.modes import find_modes
from .._core.search.optimisers import Mode, descend
from .._core.search.posterior import weighted_parameters
from .._core.search.settings import Settings, make_objective
from .._core.solvers.dense import DenseSolver
from .._core.solvers.gls import OutputLoss, effective_outputs
from .base import BaseKriging
from .fitting import State, entry
from .model import Model, trend_basis
from .options import settings_of
from .training import Training

_MOST_OUTPUTS = 1000


@dataclass(frozen=True)
class Problem:
    """Standardised outputs to be searched, and the entries of the state that describe them."""

    runs: Sites
    outputs: OutputLoss
    settings: Settings
    state: State

    def modes(self) -> list[Mode]:
        """Search. Of very many outputs a sample serves; a plug-in fit then finishes on all."""
        outputs, m = self.outputs, self.outputs.Y.shape[1]
        if m <= _MOST_OUTPUTS:
            return find_modes(self.runs, outputs, self.settings)
        some = np.random.default_rng(0).choice(m, _MOST_OUTPUTS, replace=False)
        weight = outputs.weight * (m / _MOST_OUTPUTS if self.settings.posterior else 1)
        modes = find_modes(
            self.runs, replace(outputs, Y=outputs.Y[:, some], weight=weight), self.settings
        )
        if self.settings.posterior:
            return modes
        return [descend(replace(modes[0].objective, likelihood=outputs), modes[0].vector, 1e-7 * m)]

    def result(self, modes: list[Mode], spread: bool = True, **attributes: Any) -> State:
        """Return the state for the posterior, or the plug-in estimate, around some modes.

        Without `spread`, the modes alone stand for the posterior.
        """
        n_terms = self.outputs.F.shape[1]
        hypers = weighted_parameters(modes, self.settings, most_pairs=4 * spread)
        members = [entry(weight, parameters, n_terms=n_terms) for weight, parameters in hypers]
        is_first = np.array_equal(hypers[0][1].theta, modes[0].parameters.theta)
        return self.state | {
            "members": members,
            "head": None if is_first else entry(0.0, modes[0].parameters, n_terms=n_terms),
            "n_parameters": int(modes[0].objective.bounds.free.sum()),
            "attributes": attributes,
        }


def blend(parts: list[tuple[float, State]]) -> State:
    """Average the members of several results, and report the heaviest."""
    parts = sorted(parts, key=lambda part: -part[0])
    members = [
        m | {"weight": m["weight"] * share} for share, part in parts for m in part["members"]
    ]
    return parts[0][1] | {"members": members}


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


def term_names(training: Training, terms: list[Any]) -> list[str]:
    """Spell terms with the user's column names and labels."""
    encoder, effects = training.encoder, Effects(training.encoder.layout)
    names = [encoder.names[index] for index in encoder.active]
    levels = [encoder.levels[index] or [] for index in encoder.active]
    return [effects.name(term, names, levels) for term in terms]
